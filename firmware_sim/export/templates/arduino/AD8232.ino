// ecgstream's recorder, for an AD8232 on a 32-bit board. Read it with `ecgstream attach`, and time it with
// `ecgstream profile --port`. Not a medical device: while it is worn, run the computer on its battery.
//
// Wiring: OUTPUT to A0, LO+ and LO- to the pins below, 3.3V to 3V3, and GND to GND.
#include <ecg_recorder.h>

#if defined(ESP32)
const int LEAD_OFF_PLUS = 4, LEAD_OFF_MINUS = 5;  // on many of these, pins 10 and 11 belong to the flash
#else
const int LEAD_OFF_PLUS = 10, LEAD_OFF_MINUS = 11;
#endif

// Times are in 1/256 microsecond, so that a period need not be whole. They wrap.
const uint32_t PERIOD = (uint32_t)(256e6 / ECG_SAMPLE_RATE_HZ + 0.5);
// No more bytes at once than the line carries in 60 % of a period, so that a write cannot cost a sample.
const uint32_t BURST_BYTES = (uint32_t)(0.6 * ECG_RECORDER_BAUD / 10 / ECG_SAMPLE_RATE_HZ);

static uint32_t last_due;

int32_t ecg_port_read_adc(void) {
  return digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS) ? ECG_LEAD_OFF : analogRead(A0);
}

uint32_t ecg_port_write(const uint8_t *bytes, uint32_t count) {
  return (uint32_t)Serial.write(bytes, count < BURST_BYTES ? count : BURST_BYTES);
}

int ecg_port_read(void) {
  return Serial.read();
}

uint32_t ecg_port_cycles(void) {
  return (uint32_t)micros();
}

void setup() {
  const ecg_board board = {1000000, 0, 0};
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
  analogReadResolution(12);
  Serial.begin(ECG_RECORDER_BAUD);
  ecg_recorder_init(&board);
  last_due = (uint32_t)micros() << 8;
}

// Arduino has no timer that all boards share, so the loop keeps the time. A sample that is over a period late
// counts as missing. If `profile --port` shows any, call ecg_recorder_sample from your board's timer instead.
void loop() {
  uint32_t elapsed = ((uint32_t)micros() << 8) - last_due;
  if (elapsed < PERIOD)
    return;
  for (; elapsed >= 2 * PERIOD; elapsed -= PERIOD, last_due += PERIOD)
    ecg_recorder_skip();
  last_due += PERIOD;
  ecg_recorder_sample();
  ecg_recorder_poll();
}
