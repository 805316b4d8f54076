uint64 timestamp
bool flag_armed
