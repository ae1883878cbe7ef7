"""The gRPC API. The `.proto` files here are its reference; the rest is generated from them."""
