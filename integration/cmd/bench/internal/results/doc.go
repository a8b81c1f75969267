// Package results holds what the benchmark measured: runs, the folder that keeps
// them, and their medians. It knows neither how a run is made nor how it is shown.
package results
