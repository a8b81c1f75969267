package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"
	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
	"go.etcd.io/etcd/tests/v3/robustness/traffic"
	"go.etcd.io/etcd/tests/v3/robustness/validate"
	"go.uber.org/zap"
)

// searchTimeout bounds the search for a linearization.
const searchTimeout = time.Minute

var errUndecided = errors.New("the search for a linearization ran out of time")

// A verdict is what the program prints last.
type verdict struct {
	Counts    map[string]int
	Violation string
	Undecided bool
	// Planted holds what the validation said of each planted bug.
	Planted map[string]string
}

func main() {
	plant := flag.Bool("plant", false, "also validate the history with each known bug planted in it")
	keep := flag.String("keep", ".", "the folder for a history that does not pass")
	flag.Parse()
	logger := zap.Must(zap.NewDevelopment(zap.IncreaseLevel(zap.ErrorLevel), zap.AddStacktrace(zap.FatalLevel)))

	reports, err := record(context.Background(), logger, flag.Args(), func() {
		fmt.Println("the traffic runs")
		_, _ = io.Copy(io.Discard, os.Stdin) // An error ends it too.
	})
	if err != nil {
		log.Fatal(err)
	}
	v := verdict{Counts: count(reports), Planted: map[string]string{}}
	if result, err := judge(logger, reports); err != nil {
		if v.Undecided = errors.Is(err, errUndecided); !v.Undecided {
			v.Violation = err.Error()
		}
		if err := save(*keep, reports, result); err != nil {
			log.Print(err)
		}
	} else if *plant {
		for name, bug := range bugs {
			_, err := judge(zap.NewNop(), bug(reports))
			v.Planted[name] = fmt.Sprint(err)
		}
	}
	fmt.Println()
	if err := json.NewEncoder(os.Stdout).Encode(v); err != nil {
		log.Fatal(err)
	}
}

func judge(logger *zap.Logger, reports []report.ClientReport) (validate.RobustnessResult, error) {
	persisted, err := persistedRequests(reports)
	if err != nil {
		return validate.RobustnessResult{}, err
	}
	config := validate.Config{ExpectRevisionUnique: traffic.Kubernetes.ExpectUniqueRevision()}
	result := validate.ValidateAndReturnVisualize(logger, config, reports, persisted, searchTimeout)
	switch status := result.Linearization.Status; {
	case status == validate.Timeout, status == validate.DeadlineExceeded:
		return result, errUndecided
	case result.Error() == nil && (result.Watch.Status != validate.Success || result.Serializable.Status != validate.Success):
		return result, errors.New("the suite skipped a validation")
	}
	return result, result.Error()
}

func count(reports []report.ClientReport) map[string]int {
	counts := map[string]int{}
	for _, r := range reports {
		counts["watches"] += len(r.Watch)
		counts["watch events"] += r.WatchEventCount()
		for _, op := range r.KeyValue {
			if request, response := parts(op); response.Error != "" {
				counts["requests without an answer"]++
			} else {
				counts["answers"]++
				counts["answers to "+string(request.Type)]++
			}
		}
	}
	return counts
}

func save(dir string, reports []report.ClientReport, result validate.RobustnessResult) error {
	history, err := json.Marshal(reports)
	if err != nil {
		return err
	}
	if result.Linearization.Status == validate.Failure {
		err = porcupine.VisualizePath(result.Linearization.Model, result.Linearization.Info, filepath.Join(dir, "history.html"))
	}
	return errors.Join(err, os.WriteFile(filepath.Join(dir, "history.json"), history, 0o644))
}

func parts(op porcupine.Operation) (model.EtcdRequest, model.MaybeEtcdResponse) {
	return op.Input.(model.EtcdRequest), op.Output.(model.MaybeEtcdResponse)
}
