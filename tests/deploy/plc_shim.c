/* Lets the tests run what iec2c makes of deploy/plc. */
#include "POUS.h"
#include "POUS.c"

TIME __CURRENT_TIME;
BOOL __DEBUG;

static RW_EXAMPLE plc;

/* As at power-on: only the retained memory may be left. */
void start(int retained) {
    RW_RETAINED memory = plc.MEMORY.value;
    memset(&plc, 0, sizeof plc);
    RW_EXAMPLE_init__(&plc, 0);
    if (retained) plc.TRIM.MEMORY.value = plc.MEMORY.value = memory;
}

void scan_example(void) { RW_EXAMPLE_body__(&plc); }

void scan_trim(void) {
    RW_TRIM_body__(&plc.TRIM);
    plc.MEMORY.value = plc.TRIM.MEMORY.value;
}

void scan_ring(void) { RW_RING_body__(&plc.RING); }

void scan_burst(void) { RW_BURST_body__(&plc.BURST); }

#define VARIABLE(path) \
    if (!strcmp(name, #path)) return *size = sizeof plc.path.value, &plc.path.value;

void *variable(const char *name, int *size) {
#include "variables.h"
    return NULL;
}
