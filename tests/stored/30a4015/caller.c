/* Firmware written against the calls that release 30a4015 added.
 * `caller NAME` reads one row of numbers a step, and prints what the detector reports. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "ahn.h"
#include "baro.h"
#include "posture.h"

#if BARO_RATE_MILLIHZ != 50000 || BARO_PRESSURE_RATE_MILLIHZ != 10000 || !BARO_FINGERPRINT
#error "the detector does not suit the driver's rates"
#endif
#if BARO_ACCEL_LEAST_RANGE_G > 16 || BARO_ACCEL_RANGE_COUNTS != 4096
#error "the detector does not suit the driver's range"
#endif

static float r[6];
static long steps;

static bool next_row(int columns)
{
    for (int i = 0; i < columns; i++) {
        if (scanf("%f", &r[i]) != 1) return false;
    }
    steps++;
    return true;
}

static void say(const char *what, double value) { printf("%s %ld %.4f\n", what, steps, value); }

static int16_t counts(float g) { return (int16_t)lroundf(256 * g); }

/* Integers, a barometer that fails, a lost sample, and sleep until the alarm. */
static void baro(void)
{
    static baro_state s;
    uint32_t happened = 0;
    say("self_test", baro_self_test(&s));
    baro_init(&s);
    say("limits", BARO_GAP_LIMIT_STEPS + BARO_DROPOUT_STEPS + BARO_LOOK_AHEAD_STEPS);
    say("taken", baro_set_confirmation_milli(&s, 15000));
    say("refused", !baro_set_impact_level_milli(&s, 99000));
    while (next_row(4) && steps < 1500) {
        if (steps == 1400) baro_lose_pressure(&s);
        if (steps < 1400 && baro_wants_pressure(&s)) baro_set_pressure(&s, lroundf(64 * r[3]));
        if (steps == 100) baro_lose_accel(&s);
        happened = baro_step(&s, counts(r[0]), counts(r[1]), counts(r[2]));
        if (happened & BARO_EVENT_POSSIBLE_FALL) {
            say("possible_fall", s.possible_fall_ago_ms);
            say("is_scored", s.possible_fall_score_milli > 2000);
        }
        if (happened & (BARO_EVENT_RECOVERY | BARO_EVENT_REMOVED | BARO_EVENT_SLUMP)) say("wrong", 1);
    }
    say("under_way", baro_alarm_under_way(&s));
    for (int naps = 0; naps < 1000 && !(happened & BARO_EVENT_FALL); naps++) {
        const uint32_t most = baro_may_sleep_steps(&s);
        if (most == BARO_UNTIL_MOTION) break;
        happened = baro_skip(&s, most);
        steps += (long)most;
    }
    if (happened & BARO_EVENT_FALL) {
        say("fall", s.fall_ago_ms);
        say("was_blind", baro_blind_ms(&s, s.fall_ago_ms) > 0);
    }
}

/* Floats in blocks, and a gap that lasts until the alarm. */
static void posture(void)
{
    static posture_state s;
    float rows[8][3];
    say("self_test", posture_self_test(&s));
    posture_init(&s);
    say("taken", posture_set_impact_level(&s, 2.0f));
    while (next_row(3) && steps <= 1200) {
        memcpy(rows[(steps - 1) % 8], r, sizeof rows[0]);
        if (steps % 8 == 0 && posture_step_block(&s, rows[0], 8) & POSTURE_EVENT_POSSIBLE_FALL) {
            say("possible_fall", s.possible_fall_ago_s);
        }
    }
    if (posture_skip(&s, 4000) & POSTURE_EVENT_FALL) {
        say("fall", s.fall_ago_s);
        say("blind", posture_blind_s(&s, s.fall_ago_s));
    }
}

/* A gyroscope. */
static void ahn(void)
{
    static ahn_state s;
    ahn_init(&s);
    while (next_row(6)) {
        if (ahn_step(&s, r[0], r[1], r[2], r[3], r[4], r[5]) & AHN_EVENT_FALLING) {
            say("falling", s.falling_ago_s);
        }
    }
}

int main(int count, char **words)
{
    if (count != 2) return 2;
    if (!strcmp(words[1], "ahn")) ahn();
    if (!strcmp(words[1], "baro")) baro();
    if (!strcmp(words[1], "posture")) posture();
    return 0;
}
