package server

// Methods returns the full name of every gRPC method that the member serves.
func (s *Server) Methods() (names []string) {
	for service, info := range s.member.rpcs.GetServiceInfo() {
		for _, method := range info.Methods {
			names = append(names, "/"+service+"/"+method.Name)
		}
	}
	return names
}
