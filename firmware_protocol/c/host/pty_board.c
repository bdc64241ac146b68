/* Runs the firmware behind a pty, so that risd can drive it on a computer.
 *
 * Like `risd-sim board --events`, it prints what it latches as JSON lines, and takes the commands
 * reboot, unplug, plug, stall, resume and count on standard input. The line itself is perfect and
 * takes no time. It ends at SIGTERM or SIGINT, or when the reader of its output has gone.
 */
#define _DEFAULT_SOURCE
#define _XOPEN_SOURCE 700
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "host.h"

static const char *link_path, *cause;
static char target[64];
static int master = -1, slave = -1;
static bool stalled;
static volatile sig_atomic_t ending;
static uint8_t unsent[4096];
static size_t unsent_size;
static risd_board board;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static uint32_t now_ms(void) { return (uint32_t)(uint64_t)(now() * 1e3); }

static void begin_event(const char *name) { printf("{\"event\":\"%s\",\"time\":%.6f", name, now()); }

static void end_event(void) {
    puts("}");
    fflush(stdout);
}

static bool latch(const risd_config *config, const uint8_t *pattern) {
    begin_event("latched");
    printf(",\"cause\":\"%s\",\"states\":", cause);
    print_states(config, pattern);
    end_event();
    return true;
}

/* What a host does not make room for within a second is lost, as on a real line. */
static void flush_replies(void) {
    struct pollfd room = {master, POLLOUT, 0};
    for (size_t done = 0; done < unsent_size && poll(&room, 1, 1000) > 0;) {
        ssize_t written = write(master, unsent + done, unsent_size - done);
        if (written < 0) break;
        done += (size_t)written;
    }
    unsent_size = 0;
}

static void send_byte(const risd_config *config, uint8_t byte) {
    (void)config;
    if (unsent_size == sizeof unsent) flush_replies();
    unsent[unsent_size++] = byte;
}

static risd_config config = {.latch = latch, .send = send_byte};

static void reboot(const char *why) {
    cause = why;
    reset_board(&board, &config);
}

static void make_port(void) {
    struct termios settings;
    master = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (master < 0 || grantpt(master) || unlockpt(master)) fail("cannot make a pty");
    snprintf(target, sizeof target, "%s", ptsname(master));
    /* While this end is open too, the master does not report a hang-up between hosts. */
    slave = open(target, O_RDWR | O_NOCTTY);
    if (slave < 0 || tcgetattr(slave, &settings)) fail("cannot open the pty");
    cfmakeraw(&settings);
    tcsetattr(slave, TCSANOW, &settings);
    if (symlink(target, link_path)) {
        perror(link_path);
        exit(1);
    }
}

static void remove_port(void) {
    char found[sizeof target] = "";
    if (master < 0) return;
    /* Whatever else has taken the link's place is not ours to delete. */
    if (readlink(link_path, found, sizeof found - 1) > 0 && strcmp(found, target) == 0)
        unlink(link_path);
    close(slave);
    close(master);
    master = -1;
}

static bool obey(const char *command) {
    if (strcmp(command, "reboot") == 0) {
        reboot("boot");
    } else if (strcmp(command, "unplug") == 0) {
        if (master >= 0) reboot("unplug");
        remove_port();
        stalled = false;
    } else if (strcmp(command, "plug") == 0) {
        if (master >= 0) return true;
        make_port();
        reboot("boot");
    } else if (strcmp(command, "stall") == 0 || strcmp(command, "resume") == 0) {
        stalled = command[0] == 's';
    } else {
        return strcmp(command, "count") == 0;
    }
    return true;
}

/* Returns false at the end of the input. */
static bool read_command(void) {
    static char line[64];
    static size_t size;
    char typed;
    if (read(STDIN_FILENO, &typed, 1) != 1) return false;
    if (typed != '\n') {
        if (size < sizeof line - 1) line[size++] = typed;
        return true;
    }
    line[size] = '\0';
    size = 0;
    bool known = obey(line);
    begin_event(known ? "done" : "error");
    if (!known) printf(",\"message\":\"the C board has no such command\"");
    end_event();
    return true;
}

static void read_port(void) {
    uint8_t data[4096];
    ssize_t size = read(master, data, sizeof data);
    cause = "set";
    for (ssize_t i = 0; i < size; i++) risd_receive(&board, data[i], now_ms());
    flush_replies();
}

static void report_ready(void) {
    begin_event("ready");
    printf(",\"port\":\"");
    for (const char *at = link_path; *at; at++)
        printf((unsigned char)*at < ' ' || strchr("\"\\", *at) ? "\\u%04x" : "%c", *at);
    putchar('"');
    end_event();
}

static void end(int number) { ending = number; }

int main(int count, char **arguments) {
    if (count != 7) fail("usage: pty_board LINK " BOARD_ARGUMENTS);
    link_path = arguments[1];
    parse_board(&config, arguments + 2);
    /* Without SA_RESTART, a signal also ends a write that waits for a reader. */
    struct sigaction action = {.sa_handler = end};
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGPIPE, &action, NULL);
    signal(SIGTTIN, SIG_IGN);
    make_port();
    atexit(remove_port);
    report_ready();
    reboot("boot");

    struct pollfd watched[] = {{-1, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}, {STDOUT_FILENO, 0, 0}};
    while (!ending && !watched[2].revents) {
        watched[0].fd = stalled ? -1 : master;
        if (poll(watched, 3, 5) < 0) continue;
        cause = "hold";
        risd_poll(&board, now_ms());
        if (watched[0].revents) read_port();
        if (watched[1].revents && !read_command()) watched[1].fd = -1;
    }
    return 0;
}
