/* Episodes of rhythm, read from the labelled beats. They are notes for review, and no alarm. ---------------- */

/* The limits that are built in:
${limits}
 */

#define ECG_EPISODES_STATE_BYTES ${state_bytes}
${state_type}

${kind_type}

/* An episode is written twice: as it is recognised, with this for its end, and again when it has ended. */
#define ECG_ONGOING (${ongoing})

${episode_type}

/* The room that `episodes` needs, in elements, when a call is given `count` waves. */
#define ECG_EPISODES_ROOM(count) ${episodes_room}
#define ECG_EPISODES_FLUSH_ROOM ${episodes_flush_room}

void ecg_episodes_init(ecg_episodes *state);

/* Takes the clean trace that one call of ecg_analysis_process was given, and the waves that it wrote. After
 * ecg_analysis_flush there are waves but no trace. Returns how many episodes it wrote. */
int32_t ecg_episodes_process(ecg_episodes *state, const float *clean, uint32_t clean_count,
                             const ecg_waves *waves, uint32_t wave_count, ecg_episode *episodes);

/* Ends the stream, and with it each episode that is going on. Returns how many it wrote. */
int32_t ecg_episodes_flush(ecg_episodes *state, ecg_episode *episodes);
