package web

import (
	"encoding/json"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/server/internal/version"
)

// NewServer serves HTTP/1 and HTTP/2 on connections whose TLS, if any, is already undone.
func NewServer(routes http.Handler, log *zap.Logger) *http.Server {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler:           routes,
		Protocols:         &protocols,
		ReadHeaderTimeout: time.Minute,
		ErrorLog:          zap.NewStdLog(log),
	}
}

// Version answers /version.
func Version(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, struct {
		Server  string `json:"etcdserver"`
		Cluster string `json:"etcdcluster"`
		Storage string `json:"storage"`
	}{version.Etcd, version.EtcdCluster, version.EtcdCluster})
}

func writeJSON(w http.ResponseWriter, code int, body any) {
	data, err := json.Marshal(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(data) // Nobody is left to tell if the client has gone.
}
