// The versions with which Kubernetes' storage tests are built. To change one: go get, then
// go list -mod=mod -deps -test k8s.io/apiserver/pkg/storage/etcd3 k8s.io/apiserver/pkg/storage/cacher
module github.com/quorate-db/quorate/integration/kubernetes/suite

go 1.26.0

require k8s.io/apiserver v0.37.2
