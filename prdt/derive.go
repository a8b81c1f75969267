package prdt

import (
	"fmt"
	"reflect"
	"sync"
)

// MergeFields merges two structs field by field, so that a composite type need not spell out
// its merge:
//
//	func (k Knowledge) Merge(other Knowledge) Knowledge { return prdt.MergeFields(k, other) }
//
// It panics unless K is a struct whose fields are all exported and all a [Lattice].
func MergeFields[K any](ours, theirs K) K {
	into, from := reflect.ValueOf(&ours).Elem(), reflect.ValueOf(&theirs).Elem()
	for i, merge := range fieldMerges(into.Type()) {
		merge(into.Field(i), from.Field(i))
	}
	return ours
}

type fieldMerge func(into, from reflect.Value)

// derived maps a struct's reflect.Type to its []fieldMerge.
var derived sync.Map

func fieldMerges(t reflect.Type) []fieldMerge {
	if merges, ok := derived.Load(t); ok {
		return merges.([]fieldMerge)
	}
	if t.Kind() != reflect.Struct {
		panic(fmt.Sprintf("prdt: cannot derive a merge for %v: it is not a struct", t))
	}
	var merges []fieldMerge
	for field := range t.Fields() {
		if !field.IsExported() {
			panic(fmt.Sprintf("prdt: cannot derive a merge for %v: field %s is not exported", t, field.Name))
		}
		method, ok := field.Type.MethodByName("Merge")
		want := reflect.FuncOf([]reflect.Type{field.Type, field.Type}, []reflect.Type{field.Type}, false)
		if !ok || method.Type != want {
			panic(fmt.Sprintf("prdt: cannot derive a merge for %v: field %s has no method Merge(%v) %[3]v", t, field.Name, field.Type))
		}
		merges = append(merges, func(into, from reflect.Value) {
			into.Set(method.Func.Call([]reflect.Value{into, from})[0])
		})
	}
	derived.Store(t, merges)
	return merges
}
