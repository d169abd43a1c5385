/* An example: ten seconds of a made-up pulse go in, and ten beats come out. Build it with
 *
 *     ${build}
 *
 * and, for a microcontroller, your board's start-up code and linker script.
 */
#include "ecgstream.h"

#define BLOCK 8
#define SECONDS 10
#define SECOND ((uint32_t)ECG_SAMPLE_RATE_HZ)

static ecg_detector detector;
static ecg_beat beats[ECG_DETECTOR_ROOM(BLOCK)], last_beats[ECG_DETECTOR_FLUSH_ROOM];

#ifdef ECG_BASELINE_STATE_BYTES
static ecg_baseline baseline;
static float clean[ECG_BASELINE_ROOM(BLOCK)];
#endif

#ifdef ECG_PIPELINE_STATE_BYTES
static ecg_pipeline pipeline;
static float denoised[ECG_PIPELINE_CLEAN_ROOM(BLOCK)], last_denoised[ECG_PIPELINE_CLEAN_FLUSH_ROOM];
#endif

/* For a debugger to watch. */
volatile uint32_t beats_seen, heart_rate_bpm;
volatile float trace;

/* Put your ADC here. This one gives a triangle 80 ms wide in the middle of every second. */
static int32_t read_adc(void)
{
    static uint32_t now;
    int32_t from_peak_ms = (int32_t)(now++ % SECOND * 1000 / SECOND) - 500;
    if (from_peak_ms < 0)
        from_peak_ms = -from_peak_ms;
    return 2048 + (from_peak_ms < 40 ? 25 * (40 - from_peak_ms) : 0);
}

static void show_beats(const ecg_beat *found, int32_t count)
{
    for (int32_t i = 0; i < count; i++) {
        uint32_t mean_rr = found[i].mean_rr_samples;
        heart_rate_bpm = mean_rr ? 60 * 16 * SECOND / mean_rr : 0;
        beats_seen = beats_seen + 1;
    }
}

#ifdef ECG_PIPELINE_STATE_BYTES
/* The whole chain in one call a block. Most programs need only this. */
static void run_pipeline(void)
{
    ecg_pipeline_init(&pipeline);
    for (uint32_t block = 0; block < SECONDS * SECOND / BLOCK; block++) {
        int32_t counts[BLOCK];
        for (int i = 0; i < BLOCK; i++)
            counts[i] = read_adc();
        ecg_pipeline_result done = ecg_pipeline_process(&pipeline, counts, BLOCK, denoised, beats);
        for (int32_t i = 0; i < done.samples; i++)
            trace = denoised[i];
        show_beats(beats, done.beats);
    }
    show_beats(last_beats, ecg_pipeline_flush(&pipeline, last_denoised, last_beats).beats);
}
#endif

/* The detector and baseline removal, each by itself. They take far less memory. */
static void run_stages(void)
{
    ecg_detector_init(&detector);
#ifdef ECG_BASELINE_STATE_BYTES
    ecg_baseline_init(&baseline);
#endif

    for (uint32_t block = 0; block < SECONDS * SECOND / BLOCK; block++) {
        int32_t counts[BLOCK];
        for (int i = 0; i < BLOCK; i++)
            counts[i] = read_adc();
        show_beats(beats, ecg_detector_process(&detector, counts, BLOCK, beats));

#ifdef ECG_BASELINE_STATE_BYTES
        float samples[BLOCK];
        for (int i = 0; i < BLOCK; i++)
            samples[i] = (float)counts[i];
        int32_t finished = ecg_baseline_process(&baseline, samples, BLOCK, clean);
        for (int32_t i = 0; i < finished; i++)
            trace = clean[i];
#endif
    }

    show_beats(last_beats, ecg_detector_flush(&detector, last_beats));
}

int main(void)
{
#ifdef ECG_PIPELINE_STATE_BYTES
    run_pipeline();
    if (beats_seen != SECONDS)
        return 1;
    beats_seen = 0;
#endif
    run_stages();
    return beats_seen == SECONDS ? 0 : 1;
}
