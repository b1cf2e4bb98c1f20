"""From the findings to the PLC: rebalancer, gate, commander and audit trail."""
