! Asks for the size of the file "new", deletes the file "old", and asks whether that still exists.
! With an argument, it then reads the first bytes of "new".
program path_statements
  implicit none
  integer :: unit, bytes
  logical :: there
  character(len=4) :: start

  inquire(file="new", size=bytes)
  open(newunit=unit, file="old", status="old")
  close(unit, status="delete")
  inquire(file="old", exist=there)
  print "(i0, 1x, l1)", bytes, there
  if (command_argument_count() > 0) then
    open(newunit=unit, file="new", access="stream", status="old")
    read(unit) start
    print "(a)", start
  end if
end program
