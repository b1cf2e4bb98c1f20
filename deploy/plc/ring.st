(* The ring buffer, which gives rotorwatch every sample however late it asks.
   For other sizes change the two array bounds, SLOTS, and the config's ring table. *)

TYPE RW_Sample : ARRAY [0..15] OF REAL; END_TYPE

TYPE RW_Slot :
STRUCT
    number : UDINT;
    values : RW_Sample;
END_STRUCT;
END_TYPE

TYPE RW_Slots : ARRAY [0..255] OF RW_Slot; END_TYPE

TYPE RW_RingRegisters :
STRUCT
    count : UDINT;
    slot : RW_Slots;
END_STRUCT;
END_TYPE

FUNCTION_BLOCK RW_Ring
VAR_INPUT
    values : RW_Sample; (* all from this scan *)
    every_scans : UINT := 1; (* 10 in a 10 ms task gives 10 samples a second *)
END_VAR
VAR_IN_OUT
    ring : RW_RingRegisters;
END_VAR
VAR CONSTANT
    SLOTS : UDINT := 256; (* a power of two *)
END_VAR
VAR
    count : UDINT := 0;
    scans_to_wait : UINT := 0;
    place : UDINT;
END_VAR
IF scans_to_wait = 0 THEN
    scans_to_wait := MAX(every_scans, 1);
    place := count MOD SLOTS;
    ring.slot[place].number := count; (* first, so that a slot being overwritten is known as such *)
    ring.slot[place].values := values;
    IF count = 4294967295 THEN
        count := 0;
    ELSE
        count := count + 1;
    END_IF;
    ring.count := count; (* last *)
END_IF;
scans_to_wait := scans_to_wait - 1;
END_FUNCTION_BLOCK
