# Throughput against the size of pieces. $points has a block for each target: its name, and rows of
# the size and then the median, least and greatest rate of writing and of reading.
set terminal svg size 920,400 font 'sans-serif,13' background 'white'
set output file
stats $points using (1) nooutput
set logscale x 2
set xtics ('1' 1, '8' 8, '64' 64, '512' 512, '4K' 4096, '32K' 32768, '256K' 262144)
set xrange [:1.4e6]
set xlabel 'Bytes in a piece'
set ylabel 'MiB/s'
set grid linecolor '#dddddd' linetype 1
set bars 0
colours = '#d55e00 #0072b2 #009e73 #cc79a7 #777777 #e69f00 #56b4e9'
set key at screen 0.5, 0.01 center bottom vertical maxrows 2
set multiplot layout 1,2 margins 0.105, 0.985, 0.27, 0.91 spacing 0.07
do for [half = 0:1] {
  set title (half ? right : left)
  plot for [i = 0:STATS_blocks - 1] $points index i \
    using 1:(column(2 + 3 * half)):(column(3 + 3 * half)):(column(4 + 3 * half)) \
    with yerrorlines linewidth (i ? 1.5 : 3) linecolor rgb word(colours, i + 1) \
    pointtype 2 * i + 5 pointsize 0.5 title columnheader(1)
  unset key
  unset ylabel
}
unset multiplot
