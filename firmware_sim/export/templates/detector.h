/* The beat detector ---------------------------------------------------------------------------------------- */

#define ECG_DETECTOR_STATE_BYTES ${state_bytes}
${state_type}

/* Samples are ADC counts of any offset and polarity. Scale them so that a QRS complex spans about 2^9 to 2^17. */
#define ECG_LARGEST_COUNT ${largest_count}

/* These stand in for a sample that there is none of. */
#define ECG_MISSING (INT32_MIN + ${missing})
#define ECG_LEAD_OFF (INT32_MIN + ${lead_off})

${beat_type}

/* The room that `beats` needs, in elements. */
#define ECG_DETECTOR_ROOM(count) ${beats_room}
#define ECG_DETECTOR_FLUSH_ROOM ${beats_flush_room}

void ecg_detector_init(ecg_detector *state);

/* Takes the next samples, writes the beats that they decide, and returns how many it wrote. */
int32_t ecg_detector_process(ecg_detector *state, const int32_t *samples, uint32_t count, ecg_beat *beats);

/* Ends the stream: writes the beats that were still undecided, and returns how many. Init starts another. */
int32_t ecg_detector_flush(ecg_detector *state, ecg_beat *beats);

${signal_type}

/* How far the signal can be trusted now. */
static inline ecg_signal ecg_detector_signal(const ecg_detector *state)
{
    return (ecg_signal)state->words[${signal_word}];
}
