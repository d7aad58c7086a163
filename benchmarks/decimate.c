/* The firmware's decimate_kernel in C, as a baseline. The plan is that of dsp/decimate.py. */

#include <stdint.h>

struct plan {
    int32_t first, stride, frames, factor, length, channels, bias, primed, due, pending, unused[15];
    int32_t taps[]; /* and then the slots and the pasts */
};

int decimate(int32_t *restrict sums, struct plan *restrict plan, const uint16_t *restrict source,
             uint16_t *restrict output) {
    const int length = plan->length, channels = plan->channels, stride = plan->stride;
    const int pending = plan->pending, factor = plan->factor;
    int produced = 0, due = 0;
    for (int channel = 0; channel < channels; channel++, sums += pending + 1) {
        const uint16_t *input = source + plan->first + plan->taps[length + channel];
        if (!plan->primed)
            for (int index = 0; index < pending; index++)
                sums[1 + index] = plan->bias + plan->taps[length + channels + index] * *input;
        produced = 0, due = plan->due;
        for (int left = plan->frames; left;) {
            const int run = due < left ? due : left;
            left -= run, due -= run, input += run * stride;
            for (int index = 0; index < pending; index++) {
                const int first = due + index * factor;
                const int32_t *end = plan->taps + (first + run < length ? first + run : length);
                const uint16_t *older = input;
                int32_t total = sums[1 + index];
                for (const int32_t *tap = plan->taps + first; tap < end; tap++)
                    total += *tap * *(older -= stride);
                sums[index + (due > 0)] = total;
            }
            if (due)
                continue;
            due = factor, sums[pending] = plan->bias;
            const int32_t code = (sums[0] >> 14) + 32768;
            output[produced++ * channels + channel] = code < 0 ? 0 : code > 65535 ? 65535 : code;
        }
    }
    plan->primed = 1, plan->due = due;
    return produced;
}
