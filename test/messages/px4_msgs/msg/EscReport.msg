uint64 timestamp
int32 esc_rpm
