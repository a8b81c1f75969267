package consensus

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"
)

// A topic of this prefix ends in a question, in hexadecimal. The reply is any number of
// stillWorking bytes, then answerFollows and the answer.
const (
	questionTopic = "question/"
	stillWorking  = 0
	answerFollows = 1
)

const (
	maxAnswerBytes = 1 << 20
	// stillWorkingInterval keeps a slow answer from being taken for a stalled stream.
	stillWorkingInterval = time.Second
)

// Ask puts a question of up to 2,000 bytes to a peer's Config.Answer, outside the log.
// It waits for as long as the peer works on it.
func (n *Node[R]) Ask(ctx context.Context, to MemberID, question []byte) ([]byte, error) {
	conn, err := n.transport.Open(ctx, to, questionTopic+hex.EncodeToString(question))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	answer, err := readAnswer(bufio.NewReader(conn))
	if err != nil {
		return nil, fmt.Errorf("asking member %v: %w", to, err)
	}
	return answer, nil
}

func readAnswer(r *bufio.Reader) ([]byte, error) {
	if _, err := r.ReadBytes(answerFollows); err != nil {
		return nil, err
	}
	answer, err := io.ReadAll(io.LimitReader(r, maxAnswerBytes+1))
	if len(answer) > maxAnswerBytes {
		return nil, fmt.Errorf("the answer is past the limit of %d bytes", maxAnswerBytes)
	}
	return answer, err
}

// serveQuestion ends the work on an answer once the asker has gone or this member stops.
func (n *Node[R]) serveQuestion(encoded string, conn io.Writer) error {
	question, err := hex.DecodeString(encoded)
	if err != nil || n.cfg.Answer == nil {
		return errors.New("this member does not understand the question")
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var answer []byte
	answered := make(chan error)
	go func() {
		var err error
		answer, err = n.cfg.Answer(ctx, question)
		answered <- err
	}()

	ticker := time.NewTicker(stillWorkingInterval)
	defer ticker.Stop()
	for stopped := n.done; ; {
		select {
		case err := <-answered:
			if err == nil {
				_, err = conn.Write(append([]byte{answerFollows}, answer...))
			}
			return err
		case <-ticker.C:
			if _, err := conn.Write([]byte{stillWorking}); err != nil {
				cancel()
			}
		case <-stopped:
			stopped = nil
			cancel()
		}
	}
}
