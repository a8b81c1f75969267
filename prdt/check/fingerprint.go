package check

import (
	"hash/maphash"
	"math"
	"reflect"
)

// fingerprint stands for a value's contents. Among a billion values, the chance that any two
// share one is below 1 in 10^20.
type fingerprint [2]uint64

const maxDepth = 1000

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func fingerprintOf[T any](value T) fingerprint { return contents(reflect.ValueOf(&value).Elem(), 0) }

// shallow is the fingerprint of a value that == compares in full.
func shallow[T comparable](value T) fingerprint {
	return fingerprint{maphash.Comparable(seeds[0], value), maphash.Comparable(seeds[1], value)}
}

func (f fingerprint) then(next fingerprint) fingerprint {
	return shallow([4]uint64{f[0], f[1], next[0], next[1]})
}

func contents(v reflect.Value, depth int) (f fingerprint) {
	if depth++; depth > maxDepth {
		panic("check: a value of type " + v.Type().String() + " holds a cycle, or is nested over 1000 deep")
	}
	switch {
	case v.CanUint():
		return fingerprint{v.Uint()}
	case v.CanInt():
		return fingerprint{uint64(v.Int())}
	case v.CanFloat():
		return fingerprint{math.Float64bits(v.Float())}
	case v.CanComplex():
		return shallow(v.Complex())
	}
	switch v.Kind() {
	case reflect.Bool:
		if v.Bool() {
			f[0] = 1
		}
	case reflect.String:
		f = shallow(v.String())
	case reflect.Struct:
		for i := range v.NumField() {
			f = f.then(contents(v.Field(i), depth))
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			f = f.then(contents(v.Index(i), depth))
		}
	case reflect.Map:
		// A sum does not depend on the order of iteration.
		for entries := v.MapRange(); entries.Next(); {
			entry := contents(entries.Key(), depth).then(contents(entries.Value(), depth))
			f = fingerprint{f[0] + entry[0], f[1] + entry[1]}
		}
	case reflect.Pointer, reflect.Interface:
		if !v.IsNil() {
			f = shallow(v.Elem().Type()).then(contents(v.Elem(), depth))
		}
	default:
		f[0] = uint64(v.Pointer())
	}
	return f
}
