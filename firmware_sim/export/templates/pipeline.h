/* The whole chain: automatic gain, mains canceller, detector and denoiser ----------------------------------- */

/* The same chain on a computer is  ecgstream replay FILE --firmware ${flags}  */
#define ECG_PIPELINE_SETTINGS ${settings}

#define ECG_PIPELINE_STATE_BYTES ${state_bytes}
${state_type}

/* The longest that a sample waits for its clean value. */
#define ECG_PIPELINE_DELAY_SAMPLES ${delay}

/* The room that `clean` and `beats` need, in elements. */
#define ECG_PIPELINE_CLEAN_ROOM(count) ${clean_room}
#define ECG_PIPELINE_BEAT_ROOM(count) ${beats_room}
#define ECG_PIPELINE_CLEAN_FLUSH_ROOM ${clean_flush_room}
#define ECG_PIPELINE_BEAT_FLUSH_ROOM ${beats_flush_room}

typedef struct {
    int32_t samples; /* how many values a call wrote to `clean` */
    int32_t beats;   /* and to `beats` */
} ecg_pipeline_result;

void ecg_pipeline_init(ecg_pipeline *state);

/* Takes the next ADC counts, of any gain, offset and polarity, with ECG_MISSING or ECG_LEAD_OFF where there is
 * none. Counts of up to 24 bits lose nothing. Writes the clean samples that they finish, and the beats that
 * they decide. The clean samples are in counts. Joined, they line up with the input one for one, and are NaN
 * where it had no sample. */
ecg_pipeline_result ecg_pipeline_process(
    ecg_pipeline *state, const int32_t *counts, uint32_t count, float *clean, ecg_beat *beats);

/* Ends the stream: writes the rest of the clean samples, and the last beats. Init starts another. */
ecg_pipeline_result ecg_pipeline_flush(ecg_pipeline *state, float *clean, ecg_beat *beats);

/* How far the signal can be trusted now. */
static inline ecg_signal ecg_pipeline_signal(const ecg_pipeline *state)
{
    return (ecg_signal)((const unsigned char *)state)[${signal_byte}];
}
