package check

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

const (
	maxMembers       = 7
	maxOffers        = 32
	defaultMaxStates = 10_000_000
	defaultRuns      = 100
	defaultSteps     = 200
)

// Protocol is a PRDT with knowledge K and decisions D, in a finite scope.
type Protocol[K prdt.Lattice[K], D prdt.Domain[D]] struct {
	Name string
	// Members has at most 7 members.
	Members prdt.Members
	// Initial is what every member knows at the start.
	Initial  K
	Actions  []Action[K]
	Decision func(known K) D

	// Values lists the values in a decision, in the words of [Action.Offers].
	// Without it, Validity is not checked.
	Values func(decision D) []string
	// Invariant is an optional law of the protocol's own, for whatever a member can know.
	Invariant func(known K) error
	// Pieces splits a delta into the parts that may travel singly under Wire.
	// Without it, each delta travels whole.
	Pieces func(delta K) []K
	// DecisionReads is to Decision what [Action.Reads] is to an action.
	DecisionReads func(known K) K
}

// Action is one action of one member, with all its parameters filled in.
type Action[K any] struct {
	By prdt.Member
	// Name is how the action appears in traces, such as "voteFor(cat)".
	Name string
	Do   func(known K) prdt.Step[K]

	// Offers names the value that the action puts forward, if any. There may be 32 in all.
	Offers string
	// Reads optionally cuts knowledge down to the part that Do depends on, which can make Explore
	// under Wire faster by orders of magnitude. It must distribute over Merge. Explore relies
	// on it, and Sample tests it.
	Reads func(known K) K
}

// Delivery says how knowledge travels. Each kind allows all the runs of the one before it.
type Delivery int

const (
	// Sequential hands each delta to everyone at once. If Stability holds there, then Causal
	// reaches no other knowledge, so this covers Causal at a fraction of the cost.
	Sequential Delivery = iota
	// Causal lets a member merge all that another knows, at any time.
	Causal
	// Wire lets a member merge any piece of any delta, in any order, many times or never.
	// A member may also restart, which leaves it with nothing but its own deltas.
	Wire
)

// String gives the name in lower case.
func (d Delivery) String() string {
	if d < Sequential || d > Wire {
		return fmt.Sprintf("delivery %d", int(d))
	}
	return [...]string{"sequential", "causal", "wire"}[d]
}

// Law is a property that a protocol is held to.
type Law string

const (
	// MergeLaws says that Merge is idempotent, commutative and associative, and leaves its operands alone.
	MergeLaws Law = "merge laws"
	// Monotonicity says that a member's action never takes back its decision.
	Monotonicity Law = "action monotonicity"
	// Stability says that an enabled action stays enabled, with the same effect, when its member
	// learns of others' actions, unless they have left it with no effect at all.
	Stability Law = "precondition stability"
	// Safety says that learning never takes back a decision, and that all members' decisions
	// lie below the one that their combined knowledge gives.
	Safety Law = "consensus safety"
	// Validity says that each decided value was offered by an action that has been taken.
	Validity Law = "validity"
	// Invariant says that [Protocol.Invariant] returns no error.
	Invariant Law = "invariant"
	// Declarations says that Pieces, Reads and DecisionReads are true to their descriptions.
	Declarations Law = "declarations"
)

// Options says how to check. The zero value checks every law under Sequential.
type Options struct {
	Delivery Delivery
	// Ignore lists laws not to check. Ignoring Stability lets a run go on from an unstable
	// precondition to the disagreement that it causes.
	Ignore []Law
	// Without names a precondition to take out of every action.
	Without string

	// MaxStates is where Explore gives up with [ErrTooLarge]. The default is 10 million.
	MaxStates int

	// Seed is that of Sample's first run. Each further run takes the next number.
	Seed uint64
	// Runs and Steps are the number and greatest length of Sample's runs. The defaults are 100 and 200.
	Runs, Steps int
}

// Report says what a check has covered.
type Report struct {
	Laws []Law
	// States counts states of the whole system: distinct ones for Explore, visited ones for Sample.
	States int
	// Decisions counts the different decisions seen. If it is 1, nothing was ever decided.
	Decisions int
	// Preconditions names, in order, those that were unmet at some point.
	Preconditions []string
}

// ErrTooLarge means that Explore gave up. Shrink the scope, declare Reads, or use Sample.
var ErrTooLarge = errors.New("the scope is too large to explore")

func (p Protocol[K, D]) validate(o Options) error {
	switch {
	case len(p.Members) == 0 || len(p.Members) > maxMembers:
		return fmt.Errorf("it has %d members, and needs 1 to %d", len(p.Members), maxMembers)
	case len(prdt.SetOf(p.Members...)) != len(p.Members) || p.Members.Has(0):
		return fmt.Errorf("its members %v must be distinct and not zero", p.Members)
	case p.Decision == nil:
		return errors.New("it has no Decision")
	case len(p.Actions) == 0:
		return errors.New("it has no Actions")
	case o.Delivery < Sequential || o.Delivery > Wire:
		return fmt.Errorf("there is no %v", o.Delivery)
	case o.MaxStates < 0 || o.Runs < 0 || o.Steps < 0:
		return errors.New("MaxStates, Runs and Steps must not be negative")
	case len(p.offers()) > maxOffers:
		return fmt.Errorf("its actions offer %d values, and the limit is %d", len(p.offers()), maxOffers)
	}
	for _, a := range p.Actions {
		if !p.Members.Has(a.By) {
			return fmt.Errorf("action %q is by %v, which is not a member", a.Name, a.By)
		}
		if a.Do == nil {
			return fmt.Errorf("action %q has no Do", a.Name)
		}
	}
	return nil
}

// offers gives each offered value a bit.
func (p Protocol[K, D]) offers() map[string]offers {
	bits := map[string]offers{}
	for _, a := range p.Actions {
		if _, seen := bits[a.Offers]; !seen && a.Offers != "" && p.Values != nil {
			bits[a.Offers] = 1 << len(bits)
		}
	}
	return bits
}

func (p Protocol[K, D]) laws(o Options) []Law {
	laws := []Law{MergeLaws, Monotonicity, Stability, Safety}
	if p.Values != nil {
		laws = append(laws, Validity)
	}
	if p.Invariant != nil {
		laws = append(laws, Invariant)
	}
	return slices.DeleteFunc(laws, func(l Law) bool { return slices.Contains(o.Ignore, l) })
}
