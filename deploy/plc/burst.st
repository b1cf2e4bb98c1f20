(* The burst buffer: a stretch of fast vibration, filled and then held for rotorwatch to read.
   Use one instance for each accelerometer. For another length change RW_BurstData and LENGTH. *)

(* What an oversampling input terminal gives in one scan. *)
TYPE RW_Chunk : ARRAY [0..199] OF INT; END_TYPE

TYPE RW_BurstData : ARRAY [0..23999] OF INT; END_TYPE

TYPE RW_BurstRegisters :
STRUCT
    number : UINT; (* 0 while it fills *)
    spare : UINT;
    shaft_speed : REAL; (* the mean *)
    data : RW_BurstData;
END_STRUCT;
END_TYPE

FUNCTION_BLOCK RW_Burst
VAR_INPUT
    scan_s : LREAL; (* the task's cycle time *)
    chunk : RW_Chunk;
    chunk_length : DINT; (* how many of its samples are new *)
    shaft_speed : REAL;
    hold_s : LREAL := 600.0; (* long enough to be read *)
END_VAR
VAR_IN_OUT
    burst : RW_BurstRegisters;
END_VAR
VAR CONSTANT
    LENGTH : DINT := 24000;
    LONGEST_CHUNK : DINT := 200;
END_VAR
VAR
    filled : DINT := 0;
    speed_sum : LREAL := 0.0;
    held_s : LREAL := 0.0;
    last_number : UINT := 0;
    taken : DINT;
    i : DINT;
END_VAR
IF filled = LENGTH THEN
    held_s := held_s + scan_s;
    IF held_s >= hold_s THEN
        filled := 0;
        speed_sum := 0.0;
    END_IF;
END_IF;

IF filled < LENGTH THEN
    burst.number := 0;
    taken := LIMIT(0, chunk_length, MIN(LONGEST_CHUNK, LENGTH - filled));
    FOR i := 0 TO taken - 1 DO
        burst.data[filled + i] := chunk[i];
    END_FOR;
    filled := filled + taken;
    speed_sum := speed_sum + REAL_TO_LREAL(shaft_speed) * DINT_TO_LREAL(taken);
    IF filled = LENGTH THEN
        burst.shaft_speed := LREAL_TO_REAL(speed_sum / DINT_TO_LREAL(LENGTH));
        last_number := last_number MOD 65535 + 1;
        burst.number := last_number; (* last *)
        held_s := 0.0;
    END_IF;
END_IF;
END_FUNCTION_BLOCK
