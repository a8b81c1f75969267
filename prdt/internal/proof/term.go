package proof

import (
	"errors"
	"regexp"
	"strings"
)

// term is an s-expression: an atom, or else a list.
type term struct {
	atom string
	list []term
}

var yes, no = atom("true"), atom("false")

func atom(name string) term { return term{atom: name} }

func list(terms ...term) term { return term{list: terms} }

// call applies a function. Without arguments it is the bare name, as SMT-LIB has it.
func call(name string, args ...term) term {
	if len(args) == 0 {
		return atom(name)
	}
	return list(append([]term{atom(name)}, args...)...)
}

func and(terms ...term) term { return call("and", append([]term{yes}, terms...)...) }

func implies(a, b term) term { return call("=>", a, b) }

// split is the inverse of call.
func (t term) split() (name string, args []term) {
	if len(t.list) == 0 {
		return t.atom, nil
	}
	return t.list[0].atom, t.list[1:]
}

func (t term) String() string {
	var b strings.Builder
	t.write(&b)
	return b.String()
}

func (t term) write(b *strings.Builder) {
	if t.atom != "" {
		b.WriteString(t.atom)
		return
	}
	b.WriteByte('(')
	for i, element := range t.list {
		if i > 0 {
			b.WriteByte(' ')
		}
		element.write(b)
	}
	b.WriteByte(')')
}

var token = regexp.MustCompile(`;.*|[()]|[^\s();]+`)

func read(text string) ([]term, error) {
	open := [][]term{nil}
	for _, t := range token.FindAllString(text, -1) {
		last := len(open) - 1
		switch {
		case t[0] == ';':
		case t == "(":
			open = append(open, nil)
		case t != ")":
			open[last] = append(open[last], atom(t))
		case last == 0:
			return nil, errors.New("a ) closes nothing")
		default:
			open[last-1] = append(open[last-1], list(open[last]...))
			open = open[:last]
		}
	}
	if len(open) > 1 {
		return nil, errors.New("a ( is not closed")
	}
	return open[0], nil
}
