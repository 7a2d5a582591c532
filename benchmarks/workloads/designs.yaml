# A million exact designs, which differ in the servers and speeds of two stations.
parameters: {cores: 1, cpu_speed: 1, disk_speed: 1}
model:
  stations: {s1: {servers: cores}, s2: {}, s3: {}, s4: {}, s5: {}, s6: {}, s7: {}, s8: {}, s9: {}, s10: {}}
  chains:
    c1:
      population: 30
      think_time: 5
      demands: {s1: 0.6 / cpu_speed, s2: 0.098 / disk_speed, s3: 0.043, s4: 0.271, s5: 0.14, s6: 0.061, s7: 0.209, s8: 0.077, s9: 0.272, s10: 0.081}
    c2:
      population: 30
      think_time: 10
      demands: {s1: 0.029 / cpu_speed, s2: 0.7 / disk_speed, s3: 0.117, s4: 0.151, s5: 0.274, s6: 0.215, s7: 0.115, s8: 0.025, s9: 0.065, s10: 0.299}
    c3:
      population: 30
      think_time: 15
      demands: {s1: 0.149 / cpu_speed, s2: 0.213 / disk_speed, s3: 0.8, s4: 0.03, s5: 0.257, s6: 0.185, s7: 0.106, s8: 0.109, s9: 0.045, s10: 0.068}
sweep:
  cores: {from: 1, to: 16, step: 1}
  cpu_speed: {from: 0.05, to: 2, count: 250, scale: log}
  disk_speed: {from: 0.5, to: 2, count: 250}
solvers: [exact]
