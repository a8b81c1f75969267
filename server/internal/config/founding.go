package config

import (
	"errors"
	"fmt"
)

const tokenFlag = "initial-cluster-token"

// FirstStart is the settings that count only while the data folder is empty.
type FirstStart struct {
	// InitialCluster is nil if the members are to come from SRVDomain, or if there is a Fault.
	InitialCluster Cluster
	JoinExisting   bool
	// Former is set by no flag. It is the cluster that the member has been part of in this process,
	// which an empty folder then joins whatever the flags say.
	Former       Cluster
	ClusterToken string
	// SRVDomain is the domain whose SRV records list the members. SRVName ends the services' names.
	SRVDomain, SRVName string
	// Fault says why these settings can neither found nor join a cluster.
	Fault error

	members string
	// These ask for etcd's discovery service.
	discoveryURL, discoveryToken string
	discoveryEndpoints           []string
}

func firstStartSettings(c *Config) section {
	const service = "etcd's discovery service cannot be used: with no --initial-cluster, a first start is refused."
	members := text(&c.members)
	members.form = "NAME=URL,..."
	return section{"First start", []setting{
		{"initial-advertise-peer-urls", advertisedURLs(&c.AdvertisePeerURLs), defaultPeerURL,
			"Where the other members find this one."},
		{"initial-cluster", members, "",
			"The peer URLs of all founding members. If empty, this member alone."},
		{"initial-cluster-state", either(&c.JoinExisting, "new", "existing"), "new",
			"Whether to found a cluster or join a running one."},
		{tokenFlag, text(&c.ClusterToken), "etcd-cluster",
			"A word that tells this cluster from others with the same URLs."},
		{"discovery-srv", text(&c.SRVDomain), "",
			"A domain whose SRV records list the members, in place of --initial-cluster."},
		{"discovery-srv-name", text(&c.SRVName), "",
			"A suffix of the services' names in those records."},
		{"discovery", text(&c.discoveryURL), "", service},
		{"discovery-token", text(&c.discoveryToken), "", service},
		{"discovery-endpoints", list(&c.discoveryEndpoints), "", service},
	}}
}

func (f *FirstStart) wantsService() bool {
	return f.discoveryURL != "" || f.discoveryToken != "" || len(f.discoveryEndpoints) > 0
}

// listsMembers reports whether --initial-cluster says anything. Packages' files spell out its
// default, which etcd then lets follow the other settings.
func (c *Config) listsMembers() bool {
	const spelledOut = defaultName + "=" + defaultPeerURL
	return c.members != "" && (c.members != spelledOut || c.Name == defaultName && c.SRVDomain == "" && !c.wantsService())
}

func (c *Config) completeFirstStart() {
	if c.wantsService() {
		c.warn("the settings of etcd's discovery service have no effect")
	}
	var err error
	switch {
	case c.listsMembers():
		if c.InitialCluster, err = parseCluster(c.members); err != nil {
			c.Fault = fmt.Errorf("invalid --initial-cluster: %w", err)
		}
	case c.SRVDomain != "":
	case c.wantsService():
		// Each member would found a cluster of its own.
		c.Fault = errors.New("a first start through etcd's discovery service is not supported: list the members in --initial-cluster, or use --discovery-srv")
	default:
		c.InitialCluster = Cluster{c.Name: c.AdvertisePeerURLs}
	}
}

func (c *Config) checkDiscovery() error {
	if c.listsMembers() && c.SRVDomain != "" {
		return errors.New("--initial-cluster and --discovery-srv exclude each other")
	}
	return nil
}
