; Voting, as in prdt/voting.go. doc.go explains the language.

(sorts Member Quorum Value)

(given in (Member Quorum) Bool)
(given accepts (Quorum) Bool)

(define quorumsMeet ()
  (forall ((q Quorum) (r Quorum))
    (=> (and (accepts q) (accepts r)) (exists ((m Member)) (and (in m q) (in m r))))))

(axiom quorumsAreNotEmpty (forall ((q Quorum)) (=> (accepts q) (exists ((m Member)) (in m q)))))

; Private, because the proposal quorums of a flexible Paxos need not meet each other.
(private (axiom quorumsMeet quorumsMeet))

(fact voted (Member Value))
(ghost offered (Value))

(define hasVoted ((m Member)) (exists ((v Value)) (voted m v)))

(action voteFor ((me Member) (value Value))
  (require hasNotVoted (for oneVoteEach) (not (hasVoted me)))
  (adds voted (m v) (and (= m me) (= v value)))
  (adds offered (v) (= v value)))

(define decides ((v Value))
  (exists ((q Quorum)) (and (accepts q) (forall ((m Member)) (=> (in m q) (voted m v))))))

(define agrees () (forall ((v Value) (w Value)) (=> (and (decides v) (decides w)) (= v w))))

(order (and (forall ((v Value)) (=> (decides v) (later (decides v)))) (later agrees)))

(remembers (me) (forall ((v Value)) (=> (sent (voted me v)) (voted me v))))
(relays voted)

(invariant oneVoteEach
  (forall ((m Member) (v Value) (w Value)) (=> (and (voted m v) (voted m w)) (= v w))))
(private (invariant votesWereOffered
  (forall ((m Member) (v Value)) (=> (voted m v) (offered v)))))

(lemma agreement (=> quorumsMeet agrees))
(lemma someoneVoted (forall ((v Value)) (=> (decides v) (exists ((m Member)) (voted m v)))))
(private (lemma validity (forall ((v Value)) (=> (decides v) (offered v)))))

(possible aDecisionWithDissent
  (exists ((v Value) (w Value) (m Member)) (and (decides v) (voted m w) (not (= v w)))))
