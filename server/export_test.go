package server

// Methods returns the full name of every gRPC method that the member serves.
func (s *Server) Methods() []string { return s.member.rpcs.Methods() }
