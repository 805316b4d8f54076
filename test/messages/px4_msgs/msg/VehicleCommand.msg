uint64 timestamp
float64 param5
float64 param6
float32 param7
uint32 command
bool from_external
