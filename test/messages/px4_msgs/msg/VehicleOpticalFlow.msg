uint64 timestamp
uint64 timestamp_sample
float32[2] pixel_flow
uint32 integration_timespan_us
uint8 quality
