/* A Bladed-style controller that wraps the turbine's own, and adds the PLC's pitch offsets.
 *
 * At each call it runs the wrapped controller, sends the swap array to the test bench over a
 * TCP socket, and waits for the offsets. link.py is the other end. Plain C99 with no Python
 * in it, because the simulator loads it.
 */
#define _CRT_SECURE_NO_WARNINGS
#define _WINSOCK_DEPRECATED_NO_WARNINGS

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <winsock2.h>
#include <windows.h>
#define EXPORT __declspec(dllexport)
#define close_socket closesocket
#else
#include <arpa/inet.h>
#include <dlfcn.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>
#define EXPORT
#define INVALID_SOCKET (-1)
#define close_socket close
typedef int SOCKET;
#endif

#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif

/* Records of the swap array, counted from 0: one less than in the simulators' manuals. */
enum {
    STATUS = 0,
    ACTUATOR_TYPE = 9,
    PITCH_CONTROL = 27,
    FLAP_MOMENT = 29,
    PITCH_DEMAND = 41,
    COLLECTIVE_DEMAND = 44,
    MESSAGE_LENGTH = 48,
    INPUT_LENGTH = 49,
    BLADE_COUNT = 60,
    RECORDS = 84
};
static const int PITCH[3] = {3, 32, 33};

enum { BLADES = 3, TEXT = 4096 };

typedef void (*Controller)(float *swap, int *fail, char *input, char *out_name, char *message);

typedef struct {
    float offset_rad[BLADES];
    float gauge_gain[BLADES]; /* what a faulty flap gauge does to the controller's reading */
    float gauge_offset_nm[BLADES];
    float stop;
} Reply;

static struct {
    char library[TEXT], procedure[TEXT], input[TEXT], host[TEXT];
    int port, collective;
} settings;

static Controller controller;
static SOCKET bench = INVALID_SOCKET;
static Reply reply;
static float own_demand_rad[BLADES];
static char problem[2 * TEXT];

static int failed(const char *what, const char *detail) {
    snprintf(problem, sizeof problem, "rotorwatch wrapper: %.300s%.4000s", what, detail);
    return 0;
}

static int read_settings(const char *name, int length) {
    char path[TEXT], line[TEXT];
    FILE *file;
    snprintf(path, sizeof path, "%.*s", length, name);
    for (length = (int)strlen(path); length && path[length - 1] == ' '; length--)
        path[length - 1] = 0; /* Fortran pads with blanks */
    if (!(file = fopen(path, "r"))) return failed("cannot read its parameter file ", path);
    memset(&settings, 0, sizeof settings);
    strcpy(settings.procedure, "DISCON");
    strcpy(settings.host, "127.0.0.1");
    while (fgets(line, sizeof line, file)) {
        char *value = strstr(line, " = ");
        if (!value) continue;
        *value = 0;
        value += 3;
        value[strcspn(value, "\r\n")] = 0;
        if (!strcmp(line, "library")) strcpy(settings.library, value);
        if (!strcmp(line, "procedure")) strcpy(settings.procedure, value);
        if (!strcmp(line, "input")) strcpy(settings.input, value);
        if (!strcmp(line, "host")) strcpy(settings.host, value);
        if (!strcmp(line, "port")) settings.port = atoi(value);
        if (!strcmp(line, "collective")) settings.collective = atoi(value);
    }
    fclose(file);
    if (!settings.library[0] || settings.port < 1 || settings.port > 65535)
        return failed("no library or no port is given in ", path);
    return 1;
}

static int load_controller(void) {
#ifdef _WIN32
    HMODULE library = LoadLibraryExA(settings.library, NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
    if (!library) return failed("cannot load the controller; is it 64-bit? ", settings.library);
    controller = (Controller)GetProcAddress(library, settings.procedure);
#else
    void *library = dlopen(settings.library, RTLD_NOW | RTLD_LOCAL), *symbol;
    if (!library) return failed("cannot load the controller: ", dlerror());
    symbol = dlsym(library, settings.procedure);
    memcpy(&controller, &symbol, sizeof controller);
#endif
    return controller ? 1 : failed("the controller has no procedure named ", settings.procedure);
}

static int connect_to_bench(void) {
    struct sockaddr_in address;
    int on = 1;
#ifdef _WIN32
    WSADATA unused;
    WSAStartup(MAKEWORD(2, 2), &unused);
#endif
    memset(&address, 0, sizeof address);
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = inet_addr(settings.host);
    address.sin_port = htons((unsigned short)settings.port);
    bench = socket(AF_INET, SOCK_STREAM, 0);
    if (bench == INVALID_SOCKET || connect(bench, (struct sockaddr *)&address, sizeof address))
        return failed("start rotorwatch-sim first; no test bench is listening on ", settings.host);
    setsockopt(bench, IPPROTO_TCP, TCP_NODELAY, (const char *)&on, sizeof on);
#ifdef SO_NOSIGPIPE
    setsockopt(bench, SOL_SOCKET, SO_NOSIGPIPE, &on, sizeof on);
#endif
    return 1;
}

static int begin(const float *swap, const char *input) {
    memset(&reply, 0, sizeof reply);
    for (int blade = 0; blade < BLADES; blade++) {
        reply.gauge_gain[blade] = 1;
        own_demand_rad[blade] = swap[PITCH_DEMAND + blade];
    }
    if (swap[BLADE_COUNT] != BLADES) return failed("the rotor must have three blades", "");
    if (swap[ACTUATOR_TYPE] == 1) return failed("the pitch demand must be an angle, not a rate", "");
    if (swap[PITCH_CONTROL] != 1)
        return failed("set the simulator to individual pitch control (record 28), ",
                      "or it will ignore the offsets");
    return read_settings(input, (int)swap[INPUT_LENGTH]) && load_controller() && connect_to_bench();
}

static int transfer(char *data, int size, int sending) {
    while (size > 0) {
        int done = (int)(sending ? send(bench, data, size, MSG_NOSIGNAL) : recv(bench, data, size, 0));
#ifndef _WIN32
        if (done < 0 && errno == EINTR) continue;
#endif
        if (done <= 0) return failed("the link to the test bench is lost; it has died", "");
        data += done;
        size -= done;
    }
    return 1;
}

/* The controller sees neither the offsets, which it would work against, nor that it is wrapped. */
static void run_controller(float *swap, int *fail, char *out_name, char *message) {
    float given[RECORDS];
    memcpy(given, swap, sizeof given);
    for (int blade = 0; blade < BLADES; blade++) {
        swap[PITCH[blade]] -= reply.offset_rad[blade];
        swap[PITCH_DEMAND + blade] = own_demand_rad[blade];
        swap[FLAP_MOMENT + blade] *= reply.gauge_gain[blade];
        swap[FLAP_MOMENT + blade] += reply.gauge_offset_nm[blade];
    }
    swap[INPUT_LENGTH] = (float)(strlen(settings.input) + 1);
    swap[PITCH_CONTROL] = settings.collective ? 0.0f : 1.0f;
    controller(swap, fail, settings.input, out_name, message);
    swap[INPUT_LENGTH] = given[INPUT_LENGTH];
    swap[PITCH_CONTROL] = given[PITCH_CONTROL];
    for (int blade = 0; blade < BLADES; blade++) {
        if (settings.collective) swap[PITCH_DEMAND + blade] = swap[COLLECTIVE_DEMAND];
        own_demand_rad[blade] = swap[PITCH_DEMAND + blade];
        swap[PITCH[blade]] = given[PITCH[blade]];
        swap[FLAP_MOMENT + blade] = given[FLAP_MOMENT + blade];
    }
}

static int add_offsets(float *swap) {
    if (!transfer((char *)swap, RECORDS * sizeof *swap, 1)) return 0;
    if (!transfer((char *)&reply, sizeof reply, 0)) return 0;
    if (reply.stop != 0) return failed("the test bench has ended the run", "");
    for (int blade = 0; blade < BLADES; blade++) swap[PITCH_DEMAND + blade] += reply.offset_rad[blade];
    return 1;
}

static void hang_up(void) {
    if (bench != INVALID_SOCKET) close_socket(bench);
    bench = INVALID_SOCKET;
}

EXPORT void DISCON(float *swap, int *fail, char *input, char *out_name, char *message) {
    const int is_last = swap[STATUS] < 0;
    int is_well = 1;
    *fail = 0;
    if (swap[STATUS] == 0) {
        hang_up();
        controller = NULL;
        is_well = begin(swap, input);
    }
    if (is_well && controller) run_controller(swap, fail, out_name, message);
    if (is_well && !is_last && *fail >= 0) is_well = add_offsets(swap);
    if (!is_well) {
        *fail = -1;
        if (swap[MESSAGE_LENGTH] >= 1) snprintf(message, (size_t)swap[MESSAGE_LENGTH], "%s", problem);
    }
    if (is_last || *fail < 0) hang_up();
}

/* setuptools links this as an extension module, and on Windows demands the name. */
EXPORT void *PyInit__discon(void) { return NULL; }
