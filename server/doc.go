// Package server runs one member of a cluster, which serves etcd's v3 API.
//
//	cfg, err := server.ParseConfig(os.Args[1:], os.Environ())
//	...
//	member, err := server.Start(cfg)
//	...
//	defer member.Stop()
//	<-member.Ready()
//
// The package only wires. Each concern is a package under internal/ that checks a request,
// has it ordered, applies it and answers:
//
//	config       flags, variables and the configuration file
//	bootstrap    a member's identity and data folder
//	backup       etcd's snapshot files, written and read
//	etcdfiles    etcd's data folder: reading it, and taking its cluster over
//	listen       ports, and the split of gRPC from HTTP
//	secure       TLS, and the dialing of peers
//	metrics      /metrics, and warnings about slowness
//	rpc          the gRPC server, what every call passes, and etcd's errors
//	web          the HTTP server and the health probes
//	replica      proposals, read barriers, time-outs and headers
//	machine      the replicated state, made of the services' parts
//	gateway      the services as JSON
//	kv, watch, lease, concurrency, cluster, maintenance
//	             etcd's services
//	auth         users, roles, tokens, and the checks that every service passes
//	alarm        alarms and the quota
//	autocompact  compaction on a schedule
//	hashcheck    the comparison of the members' stores
//	upkeep       the scrub, its pace, and the record of repairs
//	probe        the question behind `quorate health`
//	status       the service behind `quorate status`, and its client
//
// A new kind of write is a commandpb.Kind, a machine.Handler in its service's machine.Part,
// and a call of replica.Ask.
package server
