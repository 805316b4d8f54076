uint64 timestamp
float32[4] q
