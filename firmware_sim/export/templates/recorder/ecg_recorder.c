/* The recorder. ecgstream's page on firmware describes its frames. */
#include "ecg_recorder.h"

#define BLOCK 8
#define WAITING_SAMPLES 128 /* a power of two; if the main loop falls further behind, samples go missing */

/* The stack is measured down to this depth, which must be free. 0 leaves it unmeasured. */
#ifndef ECG_STACK_PROBE_BYTES
#define ECG_STACK_PROBE_BYTES 3072
#endif
#define PAINT 0xa5
#define BLOCKS_PER_STACK_CHECK 8

enum { SAMPLE_FRAME, RESULT_FRAME, INFO_FRAME };
enum { ENVELOPE_BYTES = 9, SAMPLE_BYTES = 14, RESULT_BYTES = 18, BEAT_BYTES = 21, INFO_BYTES = 9 };
enum { RESTART_COMMAND = 0xec52 };

#define SETTINGS_BYTES ((uint32_t)sizeof ECG_PIPELINE_SETTINGS - 1)
#define MOST_BYTES_A_BLOCK \
    (BLOCK * (ENVELOPE_BYTES + SAMPLE_BYTES) + ENVELOPE_BYTES + RESULT_BYTES + \
     4 * ECG_PIPELINE_CLEAN_ROOM(BLOCK) + BEAT_BYTES * ECG_PIPELINE_BEAT_ROOM(BLOCK))
#define QUEUE_BYTES (2 * MOST_BYTES_A_BLOCK + SETTINGS_BYTES)

static ecg_board board;
static ecg_pipeline pipeline;
static float clean[ECG_PIPELINE_CLEAN_ROOM(BLOCK)];
static ecg_beat beats[ECG_PIPELINE_BEAT_ROOM(BLOCK)];

static volatile int32_t samples[WAITING_SAMPLES]; /* a ring, which an interrupt may write to */
static volatile uint32_t sampled;
static uint32_t processed;          /* samples, since power-up */
static uint32_t blocks_since_start; /* of the chain; 0 makes it start again */

static uint8_t queue[QUEUE_BYTES]; /* a ring of the bytes that wait to be sent */
static uint32_t queue_first, queued;
static uint16_t crc, last_two_heard;

static uintptr_t stack_floor;
static uint32_t stack_bytes;

/* Frames ---------------------------------------------------------------------------------------------------- */

static void put(uint32_t value, int bytes)
{
    for (; bytes; bytes--, value >>= 8) {
        uint32_t mixed = ((uint32_t)(crc >> 8) ^ value) & 0xff; /* CRC-16/CCITT, a byte at a time */
        mixed ^= mixed >> 4;
        crc = (uint16_t)((uint32_t)crc << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed);
        queue[(queue_first + queued++) % QUEUE_BYTES] = (uint8_t)value;
    }
}

static void put_float(float value)
{
    union { float value; uint32_t bits; } both;
    both.value = value;
    put(both.bits, 4);
}

/* A frame that finds no room is left out whole. The numbers of the others show that. */
static int begin_frame(uint32_t type, uint32_t length)
{
    if (queued + ENVELOPE_BYTES + length > QUEUE_BYTES)
        return 0;
    put(0xeca5, 2);
    crc = 0xffff;
    put(type, 1);
    if (type != SAMPLE_FRAME) {
        put(length, 2);
        put(~length, 2);
    }
    return 1;
}

static void put_beat(const ecg_beat *beat)
{
    put(beat->sample, 4);
    put(beat->reported, 4);
    put(beat->rr_samples, 4);
    put(beat->mean_rr_samples, 4);
    put(beat->quality, 1);
    put(beat->good, 1);
    put(beat->morphology, 1);
    put(beat->dominant, 1);
    put(beat->novel, 1);
}

static void send_sample(uint32_t number, int32_t count)
{
    if (!begin_frame(SAMPLE_FRAME, SAMPLE_BYTES))
        return;
    put(number, 2);
    put((uint32_t)count, 4);
    put_float((float)ECG_SAMPLE_RATE_HZ);
    put_float(board.counts_per_mv);
    put(crc, 2);
}

/* `missing` has a bit for each sample of the block that was not taken. */
static void send_result(ecg_pipeline_result done, uint32_t cycles, int late, uint32_t missing)
{
    if (!begin_frame(RESULT_FRAME, (uint32_t)(RESULT_BYTES + 4 * done.samples + BEAT_BYTES * done.beats)))
        return;
    put(processed - BLOCK, 2);
    put(blocks_since_start, 4);
    put(cycles, 4);
    put(stack_bytes, 2);
    put((uint32_t)done.samples, 2);
    put((uint32_t)done.beats, 1);
    put(ecg_pipeline_signal(&pipeline), 1);
    put((uint32_t)late, 1);
    put(missing, 1);
    for (int32_t i = 0; i < done.samples; i++)
        put_float(clean[i]);
    for (int32_t i = 0; i < done.beats; i++)
        put_beat(&beats[i]);
    put(crc, 2);
}

static void send_info(void)
{
    if (!begin_frame(INFO_FRAME, INFO_BYTES + SETTINGS_BYTES))
        return;
    put(board.clock_hz, 4);
    put(ECG_PIPELINE_STATE_BYTES, 4);
    put(board.emulated, 1);
    for (uint32_t i = 0; i < SETTINGS_BYTES; i++)
        put((uint8_t)ECG_PIPELINE_SETTINGS[i], 1);
    put(crc, 2);
}

static uint32_t write_queued(void)
{
    uint32_t to_end = QUEUE_BYTES - queue_first;
    uint32_t written = queued ? ecg_port_write(queue + queue_first, queued < to_end ? queued : to_end) : 0;
    queue_first = (queue_first + written) % QUEUE_BYTES;
    queued -= written;
    return written;
}

/* The stack: it is painted, and the deepest byte that has changed shows how far it has reached ------------- */

static void paint_stack(void)
{
    volatile uint8_t below[ECG_STACK_PROBE_BYTES + 1];
    for (uint32_t i = 0; i < sizeof below; i++)
        below[i] = PAINT;
    volatile uintptr_t floor = (uintptr_t)below;
    stack_floor = floor;
}

static void (*const volatile paint_stack_in_own_frame)(void) = paint_stack;

static void measure_stack(void)
{
    uint32_t depth = ECG_STACK_PROBE_BYTES;
    for (const volatile uint8_t *byte = (const volatile uint8_t *)stack_floor; depth && *byte == PAINT; byte++)
        depth--;
    stack_bytes = depth < ECG_STACK_PROBE_BYTES ? depth : 0; /* beyond the paint, it is not known */
}

/* The main loop --------------------------------------------------------------------------------------------- */

static void process_block(void)
{
    if (blocks_since_start == 0) {
        ecg_pipeline_init(&pipeline);
        send_info();
        paint_stack_in_own_frame();
    }
    int32_t counts[BLOCK];
    uint32_t missing = 0;
    for (int i = 0; i < BLOCK; i++, processed++) {
        counts[i] = samples[processed % WAITING_SAMPLES];
        if (sampled - processed > WAITING_SAMPLES)
            counts[i] = ECG_MISSING;
        if (counts[i] == ECG_MISSING)
            missing |= 1u << i;
        else
            send_sample(processed, counts[i]);
    }
    uint32_t before = ecg_port_cycles();
    ecg_pipeline_result done = ecg_pipeline_process(&pipeline, counts, BLOCK, clean, beats);
    uint32_t cycles = ecg_port_cycles() - before;
    if (blocks_since_start % BLOCKS_PER_STACK_CHECK == 0)
        measure_stack();
    send_result(done, cycles, sampled - processed >= BLOCK, missing);
    if (++blocks_since_start == 0) /* wrapping must not start the chain again */
        blocks_since_start = BLOCKS_PER_STACK_CHECK;
}

static void take(int32_t count)
{
    samples[sampled % WAITING_SAMPLES] = count;
    sampled = sampled + 1;
}

void ecg_recorder_init(const ecg_board *given)
{
    board = *given;
}

void ecg_recorder_sample(void)
{
    take(ecg_port_read_adc());
}

void ecg_recorder_skip(void)
{
    take(ECG_MISSING);
}

int ecg_recorder_poll(void)
{
    int heard = ecg_port_read(), ready = sampled - processed >= BLOCK;
    if (heard >= 0) {
        last_two_heard = (uint16_t)(last_two_heard << 8 | heard);
        if (last_two_heard == RESTART_COMMAND)
            blocks_since_start = 0;
    }
    if (ready)
        process_block();
    return write_queued() || ready || heard >= 0;
}
