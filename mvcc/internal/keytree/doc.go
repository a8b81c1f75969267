// Package keytree is an ordered map from keys to small values, for one writer and any number of
// readers. It knows nothing of revisions or of the disk.
//
// It is a B+tree whose branches count the keys below them. A leaf packs its keys and values into
// arrays. If the value's type has no pointers, the garbage collector has nothing to mark for a key.
//
// Invariants:
//   - The set of keys in a [Tree.Copy] never changes.
//   - An overwrite is made in place, and so costs no allocation. A copy may therefore show a later
//     value of a key than the one that it was made with, but never an earlier one.
//   - The bytes of a key that the tree has given out never change.
package keytree
