"""AC optimal power flow with devices, snapshot by snapshot."""
