// Package certs is a certificate authority for tests, which writes what it issues into a folder.
package certs
