// Package textfile reads the small files that operators write, whichever editor saved them.
package textfile
