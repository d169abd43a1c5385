/* Passes the file `counts` through the chain, into the files `clean` and `beats`. Blocks vary in length, and
 * every array has just the room that the header asks for, so that a sanitizer sees any overrun. */
#include <stdio.h>
#include <stdlib.h>

#include "ecgstream.h"

int main(void)
{
    FILE *in = fopen("counts", "rb"), *clean_file = fopen("clean", "wb"), *beat_file = fopen("beats", "wb");
    ecg_pipeline *state = malloc(sizeof *state);
    ecg_pipeline_init(state);
    for (size_t length = 1, count = 1; count; length = length * 7 % 601) {
        int32_t *counts = malloc(length * sizeof *counts);
        count = fread(counts, sizeof *counts, length, in);
        float *clean = calloc(count ? ECG_PIPELINE_CLEAN_ROOM(count) : ECG_PIPELINE_CLEAN_FLUSH_ROOM, sizeof *clean);
        ecg_beat *beats = calloc(count ? ECG_PIPELINE_BEAT_ROOM(count) : ECG_PIPELINE_BEAT_FLUSH_ROOM, sizeof *beats);
        ecg_pipeline_result done = count ? ecg_pipeline_process(state, counts, (uint32_t)count, clean, beats)
                                         : ecg_pipeline_flush(state, clean, beats);
        fwrite(clean, sizeof *clean, (size_t)done.samples, clean_file);
        fwrite(beats, sizeof *beats, (size_t)done.beats, beat_file);
        free(counts), free(clean), free(beats);
    }
    free(state);
    return fclose(in) | fclose(clean_file) | fclose(beat_file);
}
