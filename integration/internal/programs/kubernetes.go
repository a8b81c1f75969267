package programs

import "path/filepath"

// Each of these returns the absolute path of a program of the module kubernetes/apiserver, and
// builds it on first use. The first build takes minutes.
var (
	APIServer = kubernetesProgram("apiserver", ".")
	Informer  = kubernetesProgram("informer", "./informer")
)

func kubernetesProgram(name, pkg string) func() (string, error) {
	return outsideProgram(name, filepath.Join("kubernetes", "apiserver"), "-ldflags=-s -w", pkg)
}
