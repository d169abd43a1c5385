/* The recorder: it samples, runs the chain, and sends numbered frames that `ecgstream attach` and
 * `ecgstream profile --port` read. To port it, write the four ecg_port_ functions, and then:
 *
 *     ecg_recorder_init(&board);      once
 *     ecg_recorder_sample();          ECG_SAMPLE_RATE_HZ times a second, best from a timer's interrupt
 *     ecg_recorder_poll();            in the main loop
 */
#ifndef ECG_RECORDER_H
#define ECG_RECORDER_H

#include "ecgstream.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The frames take about 27 bytes a sample, which is at most half of the line up to 3700 Hz. */
#define ECG_RECORDER_BAUD (ECG_SAMPLE_RATE_HZ <= 400 ? 230400 : ECG_SAMPLE_RATE_HZ <= 900 ? 500000 : 2000000)

typedef struct {
    uint32_t clock_hz;   /* of ecg_port_cycles */
    float counts_per_mv; /* at the electrodes; 0 if it is not known */
    uint8_t emulated;    /* 1 if the times are not those of real hardware */
} ecg_board;

/* The present sample, or ECG_LEAD_OFF. */
int32_t ecg_port_read_adc(void);

/* Sends as many of the bytes as it can without a long wait, and returns how many. */
uint32_t ecg_port_write(const uint8_t *bytes, uint32_t count);

/* The next byte from the computer, or -1 if there is none. Only `profile --port` sends any. */
int ecg_port_read(void);

/* A counter that rises at clock_hz, and wraps at 2^32. */
uint32_t ecg_port_cycles(void);

void ecg_recorder_init(const ecg_board *board);
void ecg_recorder_sample(void);

/* Stands in for ecg_recorder_sample when its time has been missed. The sample keeps its place, as missing. */
void ecg_recorder_skip(void);

/* Processes a block if one is ready, and sends what waits. Returns 0 if there was nothing to do. */
int ecg_recorder_poll(void);

#ifdef __cplusplus
}
#endif

#endif
