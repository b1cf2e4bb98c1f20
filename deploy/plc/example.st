(* The three blocks in a 10 ms task, as example.toml reads them. Give the first three variables
   to the Modbus server, and connect the inputs and outputs to the turbine's own program. *)
PROGRAM RW_Example
VAR
    handshake : RW_Registers; (* holding registers from 0 *)
    ring_registers : RW_RingRegisters; (* input registers from 0 *)
    burst_registers : RW_BurstRegisters; (* input registers from 10000 *)
    trim : RW_Trim;
    ring : RW_Ring;
    burst : RW_Burst;
    sample : RW_Sample;
    i : INT;
END_VAR
VAR RETAIN
    memory : RW_Retained; (* PERSISTENT too, to outlive a download *)
END_VAR
VAR_INPUT
    trim_switch, clear_button, stopping, service_mode, curtailed, iced : BOOL;
    demand_deg, pitch_deg : RW_Degrees;
    azimuth_deg, rotor_rpm, generator_rpm, power_kw, wind_m_s : REAL;
    fore_aft_m_s2, side_side_m_s2 : REAL;
    vibration : RW_Chunk; (* 120 samples a scan, in thousandths of a g *)
END_VAR
VAR_OUTPUT
    drive_demand_deg : RW_Degrees;
    pitch_for_controller_deg : RW_Degrees;
END_VAR

trim(scan_s := 0.01, enable := trim_switch, clear := clear_button, feathered := stopping,
     demand_deg := demand_deg, registers := handshake, memory := memory,
     trimmed_deg => drive_demand_deg);

sample[0] := azimuth_deg;
sample[1] := rotor_rpm;
sample[2] := power_kw;
sample[3] := wind_m_s;
sample[4] := fore_aft_m_s2;
sample[5] := side_side_m_s2;
FOR i := 1 TO 3 DO
    pitch_for_controller_deg[i] := pitch_deg[i] - trim.applied_deg[i];
    sample[5 + i] := LREAL_TO_REAL(pitch_deg[i]);
    sample[8 + i] := LREAL_TO_REAL(trim.applied_deg[i]);
END_FOR;
sample[12] := BOOL_TO_REAL(service_mode);
sample[13] := BOOL_TO_REAL(curtailed);
sample[14] := BOOL_TO_REAL(iced);
sample[15] := generator_rpm;
ring(values := sample, every_scans := 10, ring := ring_registers);

burst(scan_s := 0.01, chunk := vibration, chunk_length := 120, shaft_speed := generator_rpm,
      burst := burst_registers);
END_PROGRAM
