; Paxos, as in prdt/paxos.go. doc.go explains the language.

(sorts Member Quorum Value Ballot)

(given in (Member Quorum) Bool)
(given elects (Quorum) Bool)
(given accepts (Quorum) Bool)
(given leader (Ballot) Member)
(ordering below Ballot)

(axiom quorumsAreNotEmpty (forall ((q Quorum)) (=> (accepts q) (exists ((m Member)) (in m q)))))
(axiom electionsMeetProposals
  (forall ((q Quorum) (r Quorum))
    (=> (and (elects q) (accepts r)) (exists ((m Member)) (and (in m q) (in m r))))))

(fact promised (Member Ballot))
(fact voted (Member Ballot Value))
; In Go, a value counts as proposed in a ballot when anyone has voted for it there.
(fact proposed (Ballot Value))
(ghost offered (Value))

; Each ballot holds a Voting on its proposal.
(part voting ((b Ballot)) true
  (voted (m v) (voted m b v)))

(define keepsPromises ((m Member) (b Ballot))
  (not (exists ((higher Ballot)) (and (below b higher) (promised m higher)))))

(define votedBelow ((q Quorum) (b Ballot) (lower Ballot) (v Value))
  (and (below lower b) (exists ((m Member)) (and (in m q) (voted m lower v)))))

(define isSafeValue ((q Quorum) (b Ballot) (own Value) (v Value))
  (or (exists ((highest Ballot))
        (and (votedBelow q b highest v)
             (forall ((other Ballot) (w Value)) (=> (votedBelow q b other w) (not (below highest other))))))
      (and (= v own) (forall ((other Ballot) (w Value)) (not (votedBelow q b other w))))))

(action phase1a ((me Member) (ballot Ballot))
  (also ownsBallot (= (leader ballot) me))
  (also hasNotVoted (not (promised me ballot)))
  (adds promised (m b) (and (= m me) (= b ballot)))
  (adds voted (m b v) (and (= m me) (below b ballot) (voted me b v)))
  (adds proposed (b v) (and (below b ballot) (voted me b v))))

; "hasCandidate" is stable because promises are never taken back.
(action phase1b ((me Member) (ballot Ballot))
  (also hasCandidate (exists ((m Member)) (promised m ballot)))
  (also hasNotVoted (not (promised me ballot)))
  (adds promised (m b) (and (= m me) (= b ballot)))
  (adds voted (m b v) (and (= m me) (below b ballot) (voted me b v)))
  (adds proposed (b v) (and (below b ballot) (voted me b v))))

(action phase2a ((me Member) (ballot Ballot) (quorum Quorum) (own Value))
  (require ownsBallot (for leadersVoteFirst) (= (leader ballot) me))
  (require isQuorum (for lowerBallotsAreBlocked) (elects quorum))
  (require isPromised (for stability) (forall ((m Member)) (=> (in m quorum) (promised m ballot))))
  (require hasNotVoted (for oneProposalEach) (not (voting.hasVoted ballot me)))
  (require keepsPromises (for lowerBallotsAreBlocked) (keepsPromises me ballot))
  (adds voted (m b v) (and (= m me) (= b ballot) (isSafeValue quorum ballot own v)))
  (adds proposed (b v) (and (= b ballot) (isSafeValue quorum ballot own v)))
  (adds offered (v) (= v own)))

(action phase2b ((me Member) (ballot Ballot) (value Value))
  (require hasProposal (for oneProposalEach) (exists ((m Member)) (voted m ballot value)))
  (require keepsPromises (for lowerBallotsAreBlocked) (keepsPromises me ballot))
  (also hasNotVoted (not (voting.hasVoted ballot me)))
  (adds voted (m b v) (and (= m me) (= b ballot) (= v value)))
  (adds proposed (b v) (and (= b ballot) (= v value))))

(define decides ((v Value)) (exists ((b Ballot)) (voting.decides b v)))

(define agrees () (forall ((v Value) (w Value)) (=> (and (decides v) (decides w)) (= v w))))

(order (and (forall ((v Value)) (=> (decides v) (later (decides v)))) (later agrees)))

(remembers (me)
  (and (forall ((b Ballot)) (=> (sent (promised me b)) (promised me b)))
       (forall ((b Ballot) (v Value)) (=> (sent (voted me b v)) (voted me b v)))))

; Whoever knows a promise knows all votes that its member has cast below it.
(coherent
  (forall ((m Member) (b Ballot) (lower Ballot) (v Value))
    (=> (and (promised m b) (below lower b) (sent (voted m lower v))) (voted m lower v))))
(relays voted proposed)

(invariant oneProposalEach
  (forall ((b Ballot) (v Value) (w Value)) (=> (and (proposed b v) (proposed b w)) (= v w))))
(invariant votesFollowProposals
  (forall ((m Member) (b Ballot) (v Value)) (=> (voted m b v) (proposed b v))))

; Once a value is proposed, no lower ballot can ever decide another: each quorum has a member
; that has not voted for the other there, and has promised not to.
(invariant lowerBallotsAreBlocked
  (forall ((b Ballot) (v Value) (lower Ballot) (w Value) (q Quorum))
    (=> (and (proposed b v) (below lower b) (not (= v w)) (accepts q))
        (exists ((m Member)) (and (in m q) (not (voted m lower w)) (not (keepsPromises m lower)))))))

(private (invariant leadersVoteFirst
  (forall ((b Ballot) (v Value)) (=> (proposed b v) (voted (leader b) b v)))))
(private (invariant proposalsWereOffered
  (forall ((b Ballot) (v Value)) (=> (proposed b v) (offered v)))))

(lemma agreement agrees)
(private (lemma validity (forall ((v Value)) (=> (decides v) (offered v)))))

(possible aDecisionOverAnotherProposal
  (exists ((v Value) (w Value) (b Ballot)) (and (decides v) (proposed b w) (not (= v w)))))
