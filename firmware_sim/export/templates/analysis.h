/* The waves and the label of each beat, found in the clean trace -------------------------------------------- */

#define ECG_ANALYSIS_STATE_BYTES ${state_bytes}
${state_type}

/* A mark is an index in the input, or ECG_NO_MARK. A measure that cannot be taken is NaN. Heights are in counts. */
#define ECG_NO_MARK (${no_mark})

${waves_type}

/* The room that `waves` needs, in elements, when a call is given `count` beats. */
#define ECG_ANALYSIS_ROOM(count) ${waves_room}
#define ECG_ANALYSIS_FLUSH_ROOM ${waves_flush_room}

void ecg_analysis_init(ecg_analysis *state);

/* Takes what one call of ecg_pipeline_process or ecg_pipeline_flush wrote. Writes the waves of the beats that
 * the clean trace has now passed, and returns how many. */
int32_t ecg_analysis_process(ecg_analysis *state, const float *clean, uint32_t clean_count,
                             const ecg_beat *beats, uint32_t beat_count, ecg_waves *waves);

/* Ends the stream: writes the waves of the last beats, and returns how many. Init starts another. */
int32_t ecg_analysis_flush(ecg_analysis *state, ecg_waves *waves);
