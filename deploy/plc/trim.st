(* The PLC's side of rotorwatch's trim handshake, version 1. See docs/plc-handshake.md.
   Call one instance of RW_Trim in every scan, after the pitch controller. *)

TYPE RW_Registers : ARRAY [0..30] OF WORD; END_TYPE

TYPE RW_Degrees : ARRAY [1..3] OF LREAL; END_TYPE

(* Thousandths of a degree. 32 bits wide, so that ABS and sums of 16-bit offsets cannot overflow. *)
TYPE RW_Counts :
STRUCT
    blade : ARRAY [1..3] OF DINT;
END_STRUCT;
END_TYPE

TYPE RW_Retained :
STRUCT
    committed : RW_Counts;
    flags : WORD; (* bits 2 and 3 of the status *)
    check : WORD;
END_STRUCT;
END_TYPE

(* Adds one register to a Modbus CRC-16, high byte first. Begin with 16#FFFF. *)
FUNCTION RW_Crc : WORD
VAR_INPUT
    crc : WORD;
    data : WORD;
END_VAR
VAR
    rest : WORD;
    i : INT;
END_VAR
rest := crc XOR SHR(data, 8);
FOR i := 1 TO 16 DO
    IF (rest AND 16#0001) <> 16#0000 THEN
        rest := SHR(rest, 1) XOR 16#A001;
    ELSE
        rest := SHR(rest, 1);
    END_IF;
    IF i = 8 THEN
        rest := rest XOR (data AND 16#00FF);
    END_IF;
END_FOR;
RW_Crc := rest;
END_FUNCTION

(* Degrees as a register. Halves round away from zero, whatever this PLC's conversions do. *)
FUNCTION RW_Register : WORD
VAR_INPUT
    degrees : LREAL;
END_VAR
VAR
    counts : DINT;
END_VAR
IF degrees < 0.0 THEN
    counts := TRUNC(degrees * 1000.0 - 0.5);
ELSE
    counts := TRUNC(degrees * 1000.0 + 0.5);
END_IF;
RW_Register := INT_TO_WORD(DINT_TO_INT(counts));
END_FUNCTION

(* The check word of the retained memory. It is not 0 for a memory of zeros. *)
FUNCTION RW_Seal : WORD
VAR_INPUT
    memory : RW_Retained;
END_VAR
VAR
    crc : WORD;
    i : INT;
END_VAR
crc := RW_Crc(16#FFFF, memory.flags);
FOR i := 1 TO 3 DO
    crc := RW_Crc(crc, INT_TO_WORD(DINT_TO_INT(memory.committed.blade[i])));
END_FOR;
RW_Seal := crc;
END_FUNCTION

(* 0 if the offsets are within the limits, or else the code of the refusal. *)
FUNCTION RW_BeyondLimits : WORD
VAR_INPUT
    offsets : RW_Counts;
    max_offset : DINT;
    max_sum : DINT;
END_VAR
VAR
    i : INT;
END_VAR
FOR i := 1 TO 3 DO
    IF offsets.blade[i] > max_offset OR offsets.blade[i] < -max_offset THEN
        RW_BeyondLimits := 16#0003;
        RETURN;
    END_IF;
END_FOR;
IF ABS(offsets.blade[1] + offsets.blade[2] + offsets.blade[3]) > max_sum THEN
    RW_BeyondLimits := 16#0004;
ELSE
    RW_BeyondLimits := 16#0000;
END_IF;
END_FUNCTION

(* The largest difference on any blade. *)
FUNCTION RW_Distance : DINT
VAR_INPUT
    a : RW_Counts;
    b : RW_Counts;
END_VAR
RW_Distance := MAX(ABS(a.blade[1] - b.blade[1]),
    MAX(ABS(a.blade[2] - b.blade[2]), ABS(a.blade[3] - b.blade[3])));
END_FUNCTION

FUNCTION_BLOCK RW_Trim
VAR_INPUT
    scan_s : LREAL; (* the task's cycle time *)
    enable : BOOL; (* the switch *)
    clear : BOOL; (* the crew's input *)
    feathered : BOOL; (* in any stop, from its first scan *)
    demand_deg : RW_Degrees; (* the controller's, in the PLC's own sign *)
    min_pitch_deg : LREAL := -5.0; (* counted towards feather *)
    positive_to_stall : BOOL := FALSE;
    max_offset : DINT := 3000; (* these three in thousandths of a degree *)
    max_step : DINT := 2000;
    max_sum : DINT := 50;
    rate_deg_s : LREAL := 0.2;
    heartbeat_s : LREAL := 5.0;
END_VAR
VAR_OUTPUT
    trimmed_deg : RW_Degrees; (* for the pitch drives *)
    applied_deg : RW_Degrees; (* take these off the measured pitch that the controller sees *)
END_VAR
VAR_IN_OUT
    registers : RW_Registers; (* the Modbus server's holding registers *)
    memory : RW_Retained; (* retained; the instance itself must not be *)
END_VAR
VAR
    started : BOOL := FALSE;
    scans : UDINT;
    frame : RW_Registers;
    last_beat : WORD;
    silent_s : LREAL;
    judged : UDINT;
    number : UDINT;
    refusal : WORD;
    trial_runs : BOOL;
    trial : RW_Counts;
    asked : RW_Counts;
    target : RW_Counts;
    zero : RW_Counts;
    ramped_deg : RW_Degrees;
    to_go_deg : RW_Degrees;
    longest_deg : LREAL;
    reach_deg : LREAL;
    sense : LREAL;
    is_newer : BOOL;
    crc : WORD;
    flags : WORD;
    i : INT;
END_VAR

IF NOT started THEN
    started := TRUE;
    FOR i := 20 TO 30 DO
        registers[i] := 16#0000;
    END_FOR;
    IF memory.check <> RW_Seal(memory)
        OR RW_BeyondLimits(memory.committed, max_offset, max_sum) <> 16#0000 THEN
        memory.committed := zero;
        memory.flags := 16#0008;
    END_IF;
END_IF;

(* A copy, as the Modbus server may write while this task runs. *)
frame := registers;

IF frame[30] <> last_beat THEN
    last_beat := frame[30];
    silent_s := 0.0;
END_IF;

crc := 16#FFFF;
FOR i := 20 TO 25 DO
    crc := RW_Crc(crc, frame[i]);
END_FOR;
number := WORD_TO_UDINT(frame[24]) * 65536 + WORD_TO_UDINT(frame[25]);
IF judged = 4294967295 THEN
    is_newer := number >= 1 AND number <= 2147483647;
ELSE
    is_newer := number > judged;
END_IF;

IF crc = frame[26] AND is_newer THEN
    judged := number;
    refusal := 16#0000;
    FOR i := 1 TO 3 DO
        asked.blade[i] := INT_TO_DINT(WORD_TO_INT(frame[20 + i]));
    END_FOR;
    IF frame[20] = 16#0003 THEN (* revert *)
        IF RW_Distance(asked, zero) = 0 OR RW_Distance(asked, memory.committed) = 0 THEN
            memory.committed := asked;
            trial_runs := FALSE;
        ELSE
            refusal := 16#0007;
        END_IF;
    ELSIF frame[20] <> 16#0001 AND frame[20] <> 16#0002 THEN
        refusal := 16#0008;
    ELSIF NOT enable THEN
        refusal := 16#0001;
    ELSIF feathered THEN
        refusal := 16#0002;
    ELSIF clear THEN
        refusal := 16#0009;
    ELSIF frame[20] = 16#0002 THEN (* commit *)
        IF trial_runs AND RW_Distance(asked, trial) = 0 THEN
            memory.committed := trial;
            trial_runs := FALSE;
        ELSE
            refusal := 16#0006;
        END_IF;
    ELSE (* trial *)
        refusal := RW_BeyondLimits(asked, max_offset, max_sum);
        IF refusal = 16#0000 AND RW_Distance(asked, target) > max_step THEN
            refusal := 16#0005;
        END_IF;
        IF refusal = 16#0000 THEN
            trial := asked;
            trial_runs := TRUE;
            silent_s := 0.0;
        END_IF;
    END_IF;
    IF refusal = 16#0000 THEN
        memory.flags := 16#0000;
    END_IF;
END_IF;

IF clear THEN
    memory.committed := zero;
    memory.flags := memory.flags OR 16#0004;
END_IF;
memory.check := RW_Seal(memory);

silent_s := silent_s + scan_s;
IF silent_s >= heartbeat_s - 1.0E-9 OR NOT enable OR clear OR feathered THEN
    trial_runs := FALSE;
END_IF;
IF trial_runs THEN
    target := trial;
ELSE
    trial := zero;
    target := memory.committed;
END_IF;

(* All three move along one straight line, so their sum stays zero on the way. *)
longest_deg := 0.0;
FOR i := 1 TO 3 DO
    to_go_deg[i] := DINT_TO_LREAL(target.blade[i]) / 1000.0 - ramped_deg[i];
    longest_deg := MAX(longest_deg, ABS(to_go_deg[i]));
END_FOR;
reach_deg := rate_deg_s * scan_s;
IF positive_to_stall THEN
    sense := -1.0;
ELSE
    sense := 1.0;
END_IF;
FOR i := 1 TO 3 DO
    IF feathered THEN
        ramped_deg[i] := 0.0;
    ELSIF longest_deg <= reach_deg THEN
        ramped_deg[i] := DINT_TO_LREAL(target.blade[i]) / 1000.0;
    ELSE
        ramped_deg[i] := ramped_deg[i] + to_go_deg[i] * reach_deg / longest_deg;
    END_IF;
    (* The minimum pitch clips the offset, but never raises the demand. *)
    applied_deg[i] :=
        sense * MAX(sense * ramped_deg[i], MIN(min_pitch_deg - sense * demand_deg[i], 0.0));
    trimmed_deg[i] := demand_deg[i] + applied_deg[i];
END_FOR;

scans := (scans + 1) MOD 65536;
flags := memory.flags;
IF enable THEN
    flags := flags OR 16#0001;
END_IF;
IF trial_runs THEN
    flags := flags OR 16#0002;
END_IF;
registers[0] := 16#5257;
registers[1] := 16#0001;
registers[2] := UDINT_TO_WORD(scans);
registers[3] := flags;
registers[6] := refusal;
FOR i := 1 TO 3 DO
    registers[6 + i] := INT_TO_WORD(DINT_TO_INT(memory.committed.blade[i]));
    registers[9 + i] := INT_TO_WORD(DINT_TO_INT(trial.blade[i]));
    registers[12 + i] := RW_Register(applied_deg[i]);
END_FOR;
registers[16] := RW_Register(rate_deg_s);
(* Last, so that a master that sees its number also sees what became of the command. *)
registers[4] := UDINT_TO_WORD(judged / 65536);
registers[5] := UDINT_TO_WORD(judged MOD 65536);
END_FUNCTION_BLOCK
