// Samples an AD8232 module at a steady 250 Hz. Read it with:
//   ecgstream attach --board ad8232 --baud 115200 --fs 250
//
// Wiring: OUTPUT to A0, LO+ to D10, LO- to D11, 3.3V to 3.3V, GND to GND.
// While a person is wired to it, run the computer on its battery or use a USB isolator.

const uint8_t ECG_PIN = A0;
const uint8_t LEAD_OFF_PLUS_PIN = 10;
const uint8_t LEAD_OFF_MINUS_PIN = 11;
const uint32_t PERIOD_US = 4000;

uint32_t due_us;
uint8_t counter;

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  due_us = micros();
}

void loop() {
  // A signed difference stays right when micros() wraps, every 71 minutes.
  if ((int32_t)(micros() - due_us) < 0) return;
  due_us += PERIOD_US;  // from the last deadline, not from now, so that lateness does not add up

  const int reading = analogRead(ECG_PIN);
  counter++;  // lets the computer count the lines that it never received
  if (digitalRead(LEAD_OFF_PLUS_PIN) || digitalRead(LEAD_OFF_MINUS_PIN)) {
    Serial.println('!');
    return;
  }
  Serial.print("ECG:");
  Serial.print(reading);
  Serial.print(",n:");
  Serial.println(counter);
}
