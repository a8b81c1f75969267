// Package planted builds a test with known bugs in the shipped source, to show that it can fail.
package planted
