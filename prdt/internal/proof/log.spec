; The pipelined log with membership epochs, as in prdt/pipelinedlog.go and prdt/log*.go.
; doc.go explains the language.

(sorts Member Quorum Value Ballot Slot Epoch Voters)

(given in (Member Quorum) Bool)
(given electsAmong (Voters Quorum) Bool)
(given acceptsAmong (Voters Quorum) Bool)
(given leader (Ballot) Member)
(given epoch (Ballot) Epoch)
(given isStop (Value) Bool)
(given names (Value) Voters)
(given firstSlot () Slot)
(given firstEpoch () Epoch)
(given firstVoters () Voters)
(ordering below Ballot)
(ordering before Slot nextSlot)
(ordering earlier Epoch nextEpoch)

; Nothing is assumed of the quorums of different sets of voters.
(axiom quorumsAreNotEmpty
  (forall ((c Voters) (q Quorum)) (=> (acceptsAmong c q) (exists ((m Member)) (in m q)))))
(axiom electionsMeetProposals
  (forall ((c Voters) (q Quorum) (r Quorum))
    (=> (and (electsAmong c q) (acceptsAmong c r)) (exists ((m Member)) (and (in m q) (in m r))))))

(fact promised (Member Ballot Slot)) ; the slot is the floor
(fact proposed (Ballot Slot Value))
(fact voted (Member Ballot Slot))
(ghost offered (Value))

; What the decision function works out as it walks the slots. A snapshot passes these on.
(fact decided (Slot Value))
(fact belongs (Slot Epoch) (s e) (and (= s firstSlot) (= e firstEpoch)))
(fact votes (Epoch Voters) (e c) (and (= e firstEpoch) (= c firstVoters)))

; The slots whose proposals and votes a member may have dropped.
(local trimmed (Slot))

; Each slot holds a Paxos in each epoch that has been reached, among that epoch's voters.
(part paxos ((e Epoch) (c Voters) (s Slot)) (votes e c)
  (elects (q) (electsAmong c q))
  (accepts (q) (acceptsAmong c q))
  (promised (m b) (exists ((floor Slot)) (promised m b floor)))
  (proposed (b v) (and (= (epoch b) e) (proposed b s v)))
  (voted (m b v) (and (= (epoch b) e) (proposed b s v) (voted m b s))))

(define keepsPromises ((m Member) (b Ballot))
  (not (exists ((higher Ballot) (floor Slot)) (and (below b higher) (promised m higher floor)))))

(define precedes ((lower Ballot) (b Ballot)) (and (below lower b) (= (epoch lower) (epoch b))))

(define votedBelow ((q Quorum) (b Ballot) (s Slot) (lower Ballot))
  (and (precedes lower b) (exists ((m Member)) (and (in m q) (voted m lower s)))))

(define isHighestVote ((q Quorum) (b Ballot) (s Slot) (highest Ballot))
  (and (votedBelow q b s highest)
       (forall ((other Ballot)) (=> (votedBelow q b s other) (not (below highest other))))))

(define hasProposal ((b Ballot) (s Slot)) (exists ((v Value)) (proposed b s v)))

(action promise ((me Member) (ballot Ballot) (floor Slot))
  (require coversTrimmed (for coherence) (forall ((s Slot)) (=> (trimmed s) (not (before floor s)))))
  (adds promised (m b f) (and (= m me) (= b ballot) (= f floor)))
  (adds voted (m b s) (and (= m me) (before floor s) (voted me b s)))
  (adds proposed (b s v)
    (and (before floor s) (proposed b s v) (precedes b ballot) (voted me b s)
         (forall ((other Ballot)) (=> (and (precedes other ballot) (voted me other s)) (not (below b other)))))))

(action propose ((me Member) (ballot Ballot) (slot Slot) (quorum Quorum) (own Value))
  (require ownsBallot (for stability) (= (leader ballot) me))
  (require isKept (for stability) (not (trimmed slot)))
  (require hasNotProposed (for oneProposalEach) (not (hasProposal ballot slot)))
  (require isQuorum (for paxos.lowerBallotsAreBlocked) (exists ((c Voters)) (and (votes (epoch ballot) c) (electsAmong c quorum))))
  (require isPromised (for stability)
    (forall ((m Member))
      (=> (in m quorum) (exists ((floor Slot)) (and (promised m ballot floor) (before floor slot))))))
  (require knowsInherited (for stability)
    (forall ((highest Ballot)) (=> (isHighestVote quorum ballot slot highest) (hasProposal highest slot))))
  (adds proposed (b s v)
    (and (= b ballot) (= s slot)
         (or (exists ((highest Ballot)) (and (isHighestVote quorum ballot slot highest) (proposed highest slot v)))
             (and (= v own) (forall ((other Ballot)) (not (votedBelow quorum ballot slot other)))))))
  (adds offered (v) (= v own)))

(action vote ((me Member) (ballot Ballot) (slot Slot))
  (require hasProposal (for votesFollowProposals) (hasProposal ballot slot))
  (require keepsPromises (for paxos.lowerBallotsAreBlocked) (keepsPromises me ballot))
  (adds voted (m b s) (and (= m me) (= b ballot) (= s slot)))
  (adds proposed (b s v) (and (= b ballot) (= s slot) (proposed b s v))))

; The slot after s, and its epoch, when s belongs to e and holds v.
(define follows ((s Slot) (e Epoch) (v Value) (s2 Slot) (e2 Epoch))
  (and (nextSlot s s2) (ite (isStop v) (nextEpoch e e2) (= e e2))))

; One step of the decision function's walk, which may be the step into the next epoch.
(action walk ((me Member) (slot Slot) (now Epoch) (among Voters) (value Value) (slot2 Slot) (now2 Epoch))
  (require isInEpoch (for nothingLiesBeyondTheWalk) (belongs slot now))
  (require knowsVoters (for decisionsWereChosenInTheirEpoch) (votes now among))
  (require goesOn (for oneEpochForEachSlot) (follows slot now value slot2 now2))
  (require isChosen (for agreement) (paxos.decides now among slot value))
  (adds decided (s v) (and (= s slot) (= v value)))
  (adds belongs (s e) (and (= s slot2) (= e now2)))
  (adds votes (e c) (and (isStop value) (= e now2) (= c (names value)))))

(define agrees ()
  (forall ((s Slot) (v Value) (w Value)) (=> (and (decided s v) (decided s w)) (= v w))))

(order (and (forall ((s Slot) (v Value)) (=> (decided s v) (later (decided s v)))) (later agrees)))

; A member knows its highest promise, and its own proposals and votes unless it has trimmed them.
(remembers (me)
  (and (forall ((b Ballot)) (=> (keepsPromises me b) (sent (keepsPromises me b))))
       (forall ((b Ballot) (s Slot)) (=> (and (sent (voted me b s)) (not (trimmed s))) (voted me b s)))
       (forall ((b Ballot) (s Slot) (v Value))
         (=> (and (sent (proposed b s v)) (= (leader b) me) (not (trimmed s))) (proposed b s v)))))

; Whoever knows a promise knows all votes that its member has cast below it, above its floor.
(coherent
  (forall ((m Member) (b Ballot) (floor Slot) (lower Ballot) (s Slot))
    (=> (and (promised m b floor) (below lower b) (before floor s) (not (trimmed s)) (sent (voted m lower s)))
        (voted m lower s))))
(relays proposed voted decided belongs votes)

; Trim and Skip: drop anything in the trimmed slots, and any promise that is not its member's highest.
(forgets
  (and (forall ((s Slot)) (=> (trimmed s) (later (trimmed s))))
       (forall ((m Member) (b Ballot) (s Slot)) (=> (voted m b s) (later (or (voted m b s) (trimmed s)))))
       (forall ((b Ballot) (s Slot) (v Value)) (=> (proposed b s v) (later (or (proposed b s v) (trimmed s)))))
       (forall ((m Member) (b Ballot) (floor Slot)) (=> (later (promised m b floor)) (promised m b floor)))
       (forall ((m Member) (b Ballot)) (=> (later (keepsPromises m b)) (keepsPromises m b)))))

(define isReached ((e Epoch)) (exists ((c Voters)) (votes e c)))
(define isDecided ((s Slot)) (exists ((v Value)) (decided s v)))

(invariant oneProposalEach
  (forall ((b Ballot) (s Slot) (v Value) (w Value)) (=> (and (proposed b s v) (proposed b s w)) (= v w))))
(invariant votesFollowProposals
  (forall ((m Member) (b Ballot) (s Slot)) (=> (voted m b s) (hasProposal b s))))
(invariant proposalsAreInReachedEpochs
  (forall ((b Ballot) (s Slot) (v Value)) (=> (proposed b s v) (isReached (epoch b)))))
(invariant valuesWereOffered
  (and (forall ((b Ballot) (s Slot) (v Value)) (=> (proposed b s v) (offered v)))
       (forall ((s Slot) (v Value)) (=> (decided s v) (offered v)))))

(invariant agreement agrees)
(invariant oneEpochForEachSlot
  (forall ((s Slot) (e Epoch) (f Epoch)) (=> (and (belongs s e) (belongs s f)) (= e f))))
(invariant oneSetOfVotersForEachEpoch
  (forall ((e Epoch) (c Voters) (d Voters)) (=> (and (votes e c) (votes e d)) (= c d))))
(invariant slotsBelongToReachedEpochs
  (forall ((s Slot) (e Epoch)) (=> (belongs s e) (isReached e))))
(invariant decisionsWereChosenInTheirEpoch
  (forall ((s Slot) (v Value) (e Epoch) (c Voters))
    (=> (and (decided s v) (belongs s e) (votes e c)) (paxos.decides e c s v))))
(invariant theWalkGoesOn
  (forall ((s Slot) (e Epoch) (v Value) (s2 Slot) (e2 Epoch))
    (=> (and (decided s v) (belongs s e) (follows s e v s2 e2))
        (and (belongs s2 e2) (=> (isStop v) (votes e2 (names v)))))))
(invariant nothingLiesBeyondTheWalk
  (forall ((s Slot) (e Epoch))
    (=> (and (belongs s e) (not (isDecided s)))
        (and (forall ((t Slot) (f Epoch)) (=> (belongs t f) (not (before s t))))
             (forall ((t Slot) (v Value)) (=> (decided t v) (not (before s t))))
             (forall ((f Epoch) (c Voters)) (=> (votes f c) (not (earlier e f))))))))

(lemma validity (forall ((s Slot) (v Value)) (=> (decided s v) (offered v))))

(possible decisionsInTwoEpochs
  (exists ((s Slot) (t Slot) (e Epoch) (f Epoch))
    (and (isDecided s) (isDecided t) (belongs s e) (belongs t f) (earlier e f) (not (votes f firstVoters)))))
