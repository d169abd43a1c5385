/* QVR baseline removal, with its corner at ${corner_hz} Hz ----------------------------------------------------------- */

#define ECG_BASELINE_STATE_BYTES ${state_bytes}
${state_type}

/* The longest that a sample waits for its clean value. */
#define ECG_BASELINE_DELAY_SAMPLES ${delay}

/* The room that `clean` needs, in elements. */
#define ECG_BASELINE_ROOM(count) ${clean_room}
#define ECG_BASELINE_FLUSH_ROOM ${clean_flush_room}

void ecg_baseline_init(ecg_baseline *state);

/* Takes the next samples, in any unit, with NaN for a missing one. Writes the clean samples that they finish,
 * and returns how many. All of these, joined, line up with the input one for one. The arrays may not overlap. */
int32_t ecg_baseline_process(ecg_baseline *state, const float *samples, uint32_t count, float *clean);

/* Ends the stream: writes the rest of the clean samples, and returns how many. Init starts another. */
int32_t ecg_baseline_flush(ecg_baseline *state, float *clean);
