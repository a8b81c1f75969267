package transport

// line is a queue of calls. Unlike container/list, it allocates nothing.
type line struct{ first, last *call }

func (l *line) push(k *call) {
	if l.last == nil {
		l.first = k
	} else {
		l.last.after = k
	}
	k.inLine, k.before, l.last = true, l.last, k
}

func (l *line) remove(k *call) {
	if !k.inLine {
		return
	}
	if k.before == nil {
		l.first = k.after
	} else {
		k.before.after = k.after
	}
	if k.after == nil {
		l.last = k.before
	} else {
		k.after.before = k.before
	}
	k.inLine, k.before, k.after = false, nil, nil
}
