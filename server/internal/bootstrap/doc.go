// Package bootstrap decides who a member is: at the first start from its flags or from the
// cluster that it joins, and from its data folder ever after.
//
// IDs are computed as etcd computes them, so the same flags give the same IDs. A folder that
// belongs to etcd, to another cluster or to another member is refused and left as it is.
package bootstrap
