uint64 timestamp
uint8 esc_count
EscReport[8] esc
