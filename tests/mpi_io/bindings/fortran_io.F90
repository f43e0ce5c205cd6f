! MPI-IO from Fortran, on the file that the argument names. It is compiled once for each binding.
! With R ranks the file ends up as the integers 1 to 6 * 100 * R, and then -1 and -2.
#if defined(BINDING_mpi_f08)
#define HANDLE(kind) type(kind)
#define NUMBER(handle) handle%MPI_VAL
#define STATUS_TYPE type(MPI_Status)
#else
#define HANDLE(kind) integer
#define NUMBER(handle) handle
#define STATUS_TYPE integer, dimension(MPI_STATUS_SIZE)
#endif

module checks
#if defined(BINDING_mpi_f08)
  use mpi_f08
#elif defined(BINDING_mpi)
  use mpi
#endif
  use, intrinsic :: iso_c_binding, only: c_char, c_int, c_null_char
  implicit none
#if defined(BINDING_mpif_h)
  include 'mpif.h'
#endif

  integer, parameter :: n = 100, offset = MPI_OFFSET_KIND
  integer :: rank, ranks, code
  integer :: handled = 0, handled_code = MPI_SUCCESS
  ! Under libclf_mpi.so a local file's errors are the MPI's. Some call a handler twice, or give no text.
  logical :: errors_are_ours

  interface
    integer(c_int) function append_in_c(file, number) bind(c)
      import :: c_int
      integer(c_int), value :: file, number
    end function
    integer(c_int) function open_in_c(name) bind(c)
      import :: c_char, c_int
      character(kind=c_char) :: name(*)
    end function
  end interface

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(a, i0, 2a)', 'rank ', rank, ' failed: ', what
    error stop 1
  end subroutine

  subroutine expect_moved(status, what)
    STATUS_TYPE, intent(in) :: status
    character(*), intent(in) :: what
    integer :: count
    call expect(code == MPI_SUCCESS, what)
    call MPI_Get_count(status, MPI_INTEGER, count, code)
    call expect(count == n, 'the count of ' // what)
  end subroutine

  subroutine expect_handled(times, error_class, what)
    integer, intent(in) :: times, error_class
    character(*), intent(in) :: what
    integer :: found, ignored
    call MPI_Error_class(handled_code, found, ignored)
    call expect(handled >= times .and. found == error_class, what)
    call expect(handled == times .or. .not. errors_are_ours, what)
  end subroutine

  subroutine handler(file, error)
    HANDLE(MPI_File) :: file
    integer :: error
    handled = handled + 1
    handled_code = error
  end subroutine

  ! This rank's numbers in a section of the file, which the ranks take in turn.
  function dealt(section)
    integer, intent(in) :: section
    integer :: dealt(n), i
    dealt = [((section * n + i) * ranks + rank + 1, i = 0, n - 1)]
  end function

  subroutine set_dealt_view(file)
    HANDLE(MPI_File), intent(in) :: file
    HANDLE(MPI_Datatype) :: every
    call MPI_Type_create_resized(MPI_INTEGER, 0_MPI_ADDRESS_KIND, &
                                 int(4 * ranks, MPI_ADDRESS_KIND), every, code)
    call MPI_Type_commit(every, code)
    call MPI_File_set_view(file, int(4 * rank, offset), MPI_INTEGER, every, 'native', &
                           MPI_INFO_NULL, code)
    call expect(code == MPI_SUCCESS, 'set_view')
    call MPI_Type_free(every, code)
  end subroutine

  subroutine write_sections(name)
    character(*), intent(in) :: name
    HANDLE(MPI_File) :: file
    HANDLE(MPI_Info) :: info
    HANDLE(MPI_Request) :: first, second
    STATUS_TYPE :: status
    integer, asynchronous :: a(n), b(n)
    integer :: i

    call MPI_Info_create(info, code)
    call MPI_Info_set(info, 'striping_unit', '250', code)
    call MPI_File_open(MPI_COMM_WORLD, name, MPI_MODE_CREATE + MPI_MODE_WRONLY, info, file, code)
    call expect(code == MPI_SUCCESS, 'open')
    call MPI_Info_free(info, code)
    call set_dealt_view(file)

    a = dealt(0)
    call MPI_File_write_all(file, a, n, MPI_INTEGER, status, code)
    call expect_moved(status, 'write_all')
    a = dealt(1)
    call MPI_File_write_all_begin(file, a, n, MPI_INTEGER, code)
    call MPI_File_write_all_end(file, a, status, code)
    call expect_moved(status, 'write_all_end')
    a = dealt(2)
    b = dealt(3)
    call MPI_File_iwrite_at(file, int(2 * n, offset), a, n, MPI_INTEGER, first, code)
    call MPI_File_iwrite_at_all(file, int(3 * n, offset), b, n, MPI_INTEGER, second, code)
    call MPI_Wait(second, status, code)
    call expect(code == MPI_SUCCESS, 'iwrite_at_all')
    call MPI_Wait(first, status, code)
    call expect_moved(status, 'iwrite_at')
    a = dealt(4)
    call MPI_File_write_at(file, int(4 * n, offset), a, n, MPI_INTEGER, MPI_STATUS_IGNORE, code)

    call MPI_File_set_view(file, int(4 * 5 * n * ranks, offset), MPI_INTEGER, MPI_INTEGER, &
                           'native', MPI_INFO_NULL, code)
    a = [((5 * ranks + rank) * n + i, i = 1, n)]
    call MPI_File_write_ordered(file, a, n, MPI_INTEGER, status, code)
    call expect_moved(status, 'write_ordered')
    call MPI_File_close(file, code)
    call expect(NUMBER(file) == NUMBER(MPI_FILE_NULL), 'close')
  end subroutine

  subroutine read_and_fail(name)
    character(*), intent(in) :: name
    HANDLE(MPI_File) :: file
    HANDLE(MPI_Errhandler) :: ours
    HANDLE(MPI_Request) :: request
    STATUS_TYPE :: status
    integer, asynchronous :: a(n)
    character(MPI_MAX_ERROR_STRING) :: text
    integer :: length

    call get_environment_variable('CLF_TEST_MPI', length=length)
    errors_are_ours = length == 0 .or. name(1:4) == 'clf:'
    call MPI_File_create_errhandler(handler, ours, code)
    call MPI_File_open(MPI_COMM_WORLD, name, MPI_MODE_RDONLY, MPI_INFO_NULL, file, code)
    call set_dealt_view(file)
    a = 0
    call MPI_File_iread_at(file, int(n, offset), a, n, MPI_INTEGER, request, code)
    call MPI_Wait(request, status, code)
    call expect_moved(status, 'iread_at')
    call expect(all(a == dealt(1)), 'the data of iread_at')

    call MPI_File_set_errhandler(file, ours, code)
    call MPI_File_write_at(file, 0_offset, a, n, MPI_INTEGER, status, code)
    call expect(code == handled_code .or. .not. errors_are_ours, 'the code of a refused write')
    call expect_handled(1, MPI_ERR_READ_ONLY, 'the handler of a file')
    call MPI_File_call_errhandler(file, MPI_ERR_OTHER, code)
    call expect_handled(2, MPI_ERR_OTHER, 'call_errhandler')
    call MPI_File_close(file, code)

    call MPI_File_set_errhandler(MPI_FILE_NULL, ours, code)
    call MPI_File_open(MPI_COMM_WORLD, trim(name) // '.absent', MPI_MODE_RDONLY, MPI_INFO_NULL, &
                       file, code)
    call expect_handled(3, MPI_ERR_NO_SUCH_FILE, 'the default handler')
    call MPI_Error_string(handled_code, text, length, code)
    call expect(rank /= 0 .or. index(text(:length), '.absent') > 0 .or. .not. errors_are_ours, &
                'the text of an error')
    call MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN, code)
    call MPI_Errhandler_free(ours, code)
  end subroutine

  subroutine share_with_c(name)
    character(*), intent(in) :: name
    HANDLE(MPI_File) :: file
    integer(offset) :: bytes

    call MPI_File_open(MPI_COMM_SELF, name, MPI_MODE_WRONLY, MPI_INFO_NULL, file, code)
    call expect(append_in_c(NUMBER(file), -1) == NUMBER(file), 'a handle from Fortran in C')
    call MPI_File_close(file, code)

    NUMBER(file) = open_in_c(trim(name) // c_null_char)
    call MPI_File_get_size(file, bytes, code)
    call MPI_File_write_at(file, bytes, [-2], 1, MPI_INTEGER, MPI_STATUS_IGNORE, code)
    call expect(code == MPI_SUCCESS, 'a handle from C in Fortran')
    call MPI_File_close(file, code)
  end subroutine

end module

program fortran_io
  use checks
  implicit none
  character(1000) :: name

  call get_command_argument(1, name)
  call MPI_Init(code)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, code)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, code)
  call write_sections(name)
  call MPI_Barrier(MPI_COMM_WORLD, code)
  call read_and_fail(name)
  if (rank == 0) call share_with_c(name)
  call MPI_Finalize(code)
end program
