// A phased array's controller for an Arduino Uno or Nano, which arraycal drives through board.toml.
//
// Each element has one 74HC595 shift register, whose outputs Q0 to Q5 go to a 6-bit phase shifter,
// lowest bit first. Element 0 is on the register nearest the Arduino. An AD8318 detector is on A0.
//
//   PH ELEMENT STATE   stage a state        OK
//   LATCH              apply them all       OK
//   BEAM?              the latched states   0 12 63 ...
//   ADC?               read the detector    the sum of 16 conversions

const byte ELEMENTS = 8;
const byte STATES = 64;
const byte DATA_PIN = 11, CLOCK_PIN = 13, LATCH_PIN = 10, DETECTOR_PIN = A0;
const byte CONVERSIONS = 16;

byte staged[ELEMENTS], latched[ELEMENTS];
char line[24];
byte length = 0;

void latch() {
  for (int element = ELEMENTS - 1; element >= 0; element--) {  // the first byte goes furthest
    shiftOut(DATA_PIN, CLOCK_PIN, MSBFIRST, staged[element]);
    latched[element] = staged[element];
  }
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
}

void obey() {
  unsigned element, state;
  char extra;
  if (sscanf(line, "PH %u %u %c", &element, &state, &extra) == 2 && element < ELEMENTS &&
      state < STATES) {
    staged[element] = state;
    Serial.println("OK");
  } else if (!strcmp(line, "LATCH")) {
    latch();
    Serial.println("OK");
  } else if (!strcmp(line, "BEAM?")) {
    for (byte each : latched) {
      Serial.print(each);
      Serial.print(' ');
    }
    Serial.println();
  } else if (!strcmp(line, "ADC?")) {
    unsigned sum = 0;
    for (byte n = 0; n < CONVERSIONS; n++) sum += analogRead(DETECTOR_PIN);
    Serial.println(sum);
  } else {
    Serial.println("ERROR");
  }
}

void setup() {
  pinMode(DATA_PIN, OUTPUT);
  pinMode(CLOCK_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
  latch();
  Serial.begin(115200);
  Serial.println("READY");  // arraycal stops if this comes during a run, as the states are lost
}

void loop() {
  int received = Serial.read();
  if (received == '\n') {
    line[length] = '\0';
    length = 0;
    obey();
  } else if (received >= ' ' && length < sizeof line - 1) {
    line[length++] = received;
  }
}
